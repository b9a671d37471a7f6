"""Reaction networks, whose equations are known. Their samples are a series, so this kind builds on that one."""
