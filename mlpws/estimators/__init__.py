"""The estimators. Each is a module with two stages, `fit` and `score`, which the pipeline runs in turn."""
