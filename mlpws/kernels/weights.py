"""Updating `[trial, particle]` weights in few passes."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import compiled

# Reordered sums vectorise.
_compiled = compiled(fastmath={"contract", "reassoc"})


@_compiled
def add_and_centre(log_weights: Floats, increments: Floats) -> Floats:
    """Add `increments`, and then take out each trial's largest log weight, which is returned.

    A particle that has overflowed gets no weight.
    """
    peaks = np.empty(len(log_weights))
    for trial in range(len(log_weights)):
        row, peak = log_weights[trial], -np.inf
        for particle in range(len(row)):
            total = row[particle] + increments[trial, particle]
            row[particle] = total if total < np.inf else -np.inf
            peak = row[particle] if row[particle] > peak else peak
        for particle in range(len(row)):
            row[particle] -= peak
        peaks[trial] = peak
    return peaks


@_compiled
def totals_and_ess(weights: Floats) -> tuple[Floats, Floats]:
    """Return each trial's sum of weights, and its effective sample size as a fraction."""
    totals, ess = np.empty(len(weights)), np.empty(len(weights))
    for trial in range(len(weights)):
        total, squares = 0.0, 0.0
        for particle in range(weights.shape[1]):
            total += weights[trial, particle]
            squares += weights[trial, particle] ** 2
        totals[trial], ess[trial] = total, total * total / max(squares * weights.shape[1], 1e-300)
    return totals, ess
