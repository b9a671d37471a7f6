"""The race among ways to replay the training stimulus."""
