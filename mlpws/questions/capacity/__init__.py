"""The input that a channel transmits best."""
