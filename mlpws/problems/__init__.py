"""The kinds of data that mlpws estimates on. Each has a folder with its own `problem`, `plan`, `fit` and `score`."""
