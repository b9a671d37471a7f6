"""Fixed functions of time that do not come round again: a trend through a recording, and a wave in every trial."""

import numpy as np
import scipy.special
from numpy.polynomial import legendre

from mlpws.core.arrays import Flags, Floats, Integers, spread_indices, standardised
from mlpws.core.policy import POLICY
from mlpws.models.solvers.regression import Moments, lagged
from mlpws.problems.series.planning.detectors import CLOCK_TRENDS

HIGHEST_DEGREE = 12  # which can follow up to four cycles
_MOST_BLOCKS = 1024  # of neighbouring steps, to whose means a trend is fitted
_LAGS = 12  # blocks of the signal's own past, with which a trend has to compete
FEWEST_TRIALS = 4  # of whose mean each one is only a small part


def find_trend(values: Floats, is_known: Flags) -> Floats:
    """Return a polynomial, if it predicts the signal better than the signal's own past does alone; or else zeros.

    Its few coefficients are all that can be lost if the signal has only wandered.
    """
    if not CLOCK_TRENDS.is_on:
        return np.zeros(len(values))
    times = np.linspace(-1, 1, len(values))
    steps = np.flatnonzero(is_known)
    firsts = spread_indices(len(steps), _MOST_BLOCKS)
    sizes = np.diff(firsts, append=len(steps))
    means, middles = (np.add.reduceat(each[steps], firsts) / sizes for each in (values, times))
    recent = lagged(standardised(means)[None, :, None], _LAGS + 1)
    powers = legendre.legvander(middles, HIGHEST_DEGREE)[None, _LAGS:, 1:]
    moments = Moments.of(recent[:, :, 1:], powers, recent[:, :, 0]).centred
    nats = moments.count * moments.nested_gains(1)[_LAGS:]
    # A degree has to gain what chance gives once in a thousand times, and the whole trend half as much again.
    cost = POLICY.sigmas**2 / 2
    worth = (nats - cost).cumsum()
    if worth.max() < cost / 2:
        return np.zeros(len(values))
    CLOCK_TRENDS.note_use()
    degree = min(int(worth.argmax()) + 2, HIGHEST_DEGREE)
    trend = legendre.legval(times, legendre.legfit(middles, means, degree))
    return np.asarray(trend - trend[steps].mean())


def mean_wave(values: Floats, steps: Integers) -> Floats:
    """Return for each sample the mean of those at its step in all trials, less the overall mean."""
    counts = np.bincount(steps)
    means = np.bincount(steps, values - values.mean()) / counts.clip(min=1)
    return np.asarray(np.where(counts >= FEWEST_TRIALS, means, 0)[steps])


def has_wave(values: Floats, trials: Integers, steps: Integers) -> bool:
    """Whether the trials foretell each other at the same step, in their values or in their changes."""
    changes = np.where(np.diff(steps, prepend=steps[0]) == 1, np.diff(values, prepend=0), 0)
    return any(
        _chance_of_agreement(each, trials, steps) < POLICY.significance / 2 for each in (values, changes)
    )


def _chance_of_agreement(values: Floats, trials: Integers, steps: Integers) -> float:
    """Return a p-value for the products of each trial with the sum of the earlier ones, which average 0 by chance."""
    _, trials = np.unique(trials, return_inverse=True)
    levels = np.bincount(trials, values) / np.bincount(trials)
    order = np.lexsort((trials, steps))
    centred = (values - levels[trials])[order]
    starts = np.searchsorted(steps[order], steps[order])
    before = centred.cumsum() - centred
    products = centred * (before - before[starts]) / np.sqrt((np.arange(len(order)) - starts).clip(min=1))
    # Blocks of steps count as independent, which gives few long trials enough of them.
    blocks = np.bincount(trials[order] * 16 + steps[order] * 16 // (steps.max() + 1), products)
    totals = blocks if trials.max() < 30 else np.bincount(trials[order], products)
    return float(scipy.special.ndtr(-totals.sum() / np.sqrt(totals @ totals + 1e-300)))
