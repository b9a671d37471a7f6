"""Reaction networks: their formulas, their structure, and the law of an input that is sampled from one."""
