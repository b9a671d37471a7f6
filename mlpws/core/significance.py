"""Tests of whether there is any information at all."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.means import mean_and_stderr


def p_value(scores: Floats, groups: Integers, least_error: float = 0.0) -> float:
    """Return the p-value of a one-sided t-test of the test trials' scores, over independent groups of trials.

    With no information, a lower bound has a mean of at most zero whichever model was learned.
    `least_error` is added to the standard error in quadrature.
    """
    mean, stderr = map(float, mean_and_stderr(scores, groups))
    stderr = float(np.hypot(stderr, least_error))
    if not stderr:
        return float(mean <= 1e-9)
    return float(scipy.special.stdtr(len(np.unique(groups)) - 1, -mean / stderr))


def holm(p_values: Floats) -> Floats:
    """Correct p-values for their number by Holm's method, which holds however the tests depend on each other.

    A NaN stands for a test that gave no result. It counts, and stays NaN.
    """
    order = np.argsort(p_values)
    corrected = np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected
