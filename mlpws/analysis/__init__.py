"""From per-trial scores to curves, rates and their errors."""
