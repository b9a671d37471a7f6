"""Repeats of one stimulus, and the full rate that they reveal. `full_rate.py` explains the method."""
