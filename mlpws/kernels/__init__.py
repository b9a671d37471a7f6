"""Numba steps: arrays in, arrays out."""
