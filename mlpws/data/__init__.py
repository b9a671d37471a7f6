"""Commands that provide data files."""
