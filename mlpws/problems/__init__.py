"""The kinds of data that mlpws estimates on. Each has a folder with its own `plan`, `fit` and `score`."""
