"""The particle filter that marginalises a channel over its input."""
