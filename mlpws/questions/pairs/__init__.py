"""The transfer entropy between every two of a few signals."""
