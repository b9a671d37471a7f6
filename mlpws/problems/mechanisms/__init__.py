"""Reaction networks, whose equations are known."""
