"""Cells that each got one dose. More generally, a cell is a trial, and its dose is a stimulus with one value."""
