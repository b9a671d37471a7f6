"""Trials for training, validation and testing: simulated, or read from files."""
