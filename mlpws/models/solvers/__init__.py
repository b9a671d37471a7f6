"""Fitting models to all their samples at once, which needs no Trainer.

The packages `channels` and `laws` fit those. The modules beside them serve both.
"""
