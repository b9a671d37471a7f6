"""Signals whose steps line up: the axes of their arrays, and how they become a `Recording`."""
