"""Scoring the test trials against a channel's marginal."""
