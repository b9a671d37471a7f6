"""Distributions of the next value, given the parameters that a network emits."""
