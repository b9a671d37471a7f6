"""The race among laws of the stimulus."""
