"""Cells that each got one dose."""
