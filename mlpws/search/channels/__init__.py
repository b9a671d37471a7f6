"""The race among channels."""
