"""The stimulus as the response tells it."""
