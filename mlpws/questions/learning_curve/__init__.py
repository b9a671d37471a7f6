"""The estimate against the amount of training data."""
