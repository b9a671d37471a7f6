"""P(s): the laws of the input."""
