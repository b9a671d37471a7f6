"""Trials of a reaction network: every reaction for the exact filter, and even samples for the other estimators."""
