"""Fitting models to all their samples at once, which needs no Trainer."""
