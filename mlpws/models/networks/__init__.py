"""Causal maps from what a model reads to the parameters of its output."""
