"""The race among particle filters."""
