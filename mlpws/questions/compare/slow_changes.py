"""The error of a mean over stretches of time whose scores may wander slowly, as under a changing gain.

The scores are taken for independent noise, plus a slow part that forgets itself exponentially. One recording seldom
shows how large and how slow that part is, and the best fit would understate both. So every size and time of a grid is
weighed by its likelihood, which gives a distribution for the variance of the mean. The variance and the degrees of
freedom that are returned are those of the t-test which is as uncertain about its variance as that.
"""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special

from mlpws.core.arrays import Floats
from mlpws.questions.compare.t_tests import Variance

_MOST_BLOCKS = 100  # into which more stretches are merged, since the cost grows with the cube of their number
_TIMES = 8  # that are tried for the slow part, from one stretch upward
_SLOWEST = 4  # times the recording's length; so slow a change looks like a random walk
# The variances of the slow part over that of the noise.
_SIZES = np.geomspace(0.1, 100, 10)
# The chance of no slow part, before the scores are seen. docs/questions.md has the false alarms and the power.
_STEADY = 0.7


def long_run_variance(totals: Floats) -> Variance:
    """Return the variance of the sum of `totals`, which are those of equal stretches in order of time."""
    size = -(-len(totals) // _MOST_BLOCKS)
    totals = np.add.reduceat(totals, np.arange(0, len(totals), size))
    count = len(totals)
    freedom = count - 1
    if not np.ptp(totals):
        return Variance(0.0, freedom)
    # Only the differences between the stretches tell of their noise, since their mean is unknown.
    contrasts = scipy.linalg.helmert(count)
    differences = contrasts @ totals
    log_weights = [np.log(_STEADY) - freedom / 2 * np.log(differences @ differences)]
    variances = [count * (differences @ differences) / freedom]
    for time in np.geomspace(1, _SLOWEST * count, _TIMES):
        correlations = scipy.linalg.toeplitz(np.exp(-np.arange(count) / time))
        strengths, axes = np.linalg.eigh(contrasts @ correlations @ contrasts.T)
        spectra = 1 + _SIZES[:, None] * strengths
        squares = (np.square(differences @ axes) / spectra).sum(axis=1)
        prior = (1 - _STEADY) / (_TIMES * len(_SIZES))
        log_weights.extend(np.log(prior) - np.log(spectra).sum(axis=1) / 2 - freedom / 2 * np.log(squares))
        variances.extend((count + _SIZES * correlations.sum()) * squares / freedom)
    return _as_one(scipy.special.softmax(log_weights), np.array(variances), freedom)


def _as_one(weights: Floats, variances: Floats, freedom: int) -> Variance:
    """Return the one estimate whose logarithm has the mean and the spread of that of a mixture of estimates."""
    logs = np.log(variances)
    mean = weights @ logs
    spread = weights @ np.square(logs - mean) + scipy.special.polygamma(1, freedom / 2)
    fewer = scipy.optimize.brentq(
        lambda each: scipy.special.polygamma(1, each / 2) - spread, 0.01, freedom + 1
    )
    return Variance(float(np.exp(mean + _log_excess(freedom) - _log_excess(fewer))), float(fewer))


def _log_excess(freedom: float) -> float:
    """Return by how much ln of the true variance exceeds that of its estimate, on average."""
    return float(np.log(freedom / 2) - scipy.special.digamma(freedom / 2))
