"""Checks of the data, the models and the estimate, which turn into findings."""
