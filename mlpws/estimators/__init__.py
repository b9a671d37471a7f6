"""The estimators. Each is a module with two stages: `fit` learns and chooses, and `score` does neither."""
