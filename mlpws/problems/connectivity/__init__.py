"""Who drives whom among many signals. docs/connectivity.md explains the method.

`plan` checks the signals, and `preparing/` turns their pasts into a form that all targets share. For each target,
`fit` then chooses one model from the terms in `fitting/`, and `score` measures the sources that the model kept.
"""
