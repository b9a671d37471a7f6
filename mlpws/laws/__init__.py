"""Fitting laws to a recorded stimulus, and the contest among them."""
