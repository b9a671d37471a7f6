"""The parts of the fit: each fold's channel, its law of the stimulus, its filter and its further marginals."""
