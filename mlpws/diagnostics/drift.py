"""Rates that change along a recording, so that neighbouring stretches are not independent."""

import numpy as np
import scipy.stats

from mlpws.analysis.curves import Course
from mlpws.analysis.means import mean_and_stderr
from mlpws.arrays import Floats, Integers

_FEWEST_GROUPS, _SIGMAS, _PARTS = 10, 2.0, 4


def independent_groups(values: Floats, groups: Integers) -> Integers:
    """Groups are in order of time. Neighbours are merged for as long as their values are clearly correlated."""
    _, merged = np.unique(groups, return_inverse=True)
    while merged.max() + 1 >= 2 * _FEWEST_GROUPS:
        totals = np.bincount(merged, values - values.mean())
        if totals[1:] @ totals[:-1] <= _SIGMAS * (totals @ totals) / np.sqrt(len(totals)):
            break
        merged //= 2
    return merged


def course_of(rates: Floats, groups: Integers) -> Course | None:
    """The rate in each quarter of the recording. None if that has too few stretches."""
    _, order = np.unique(groups, return_inverse=True)
    if order.max() + 1 < 3 * _PARTS:
        return None
    part = order * _PARTS // (order.max() + 1)
    means, stderrs = np.array(
        [mean_and_stderr(rates[part == each], order[part == each]) for each in range(_PARTS)]
    ).T
    stretches = np.bincount(order, rates) / np.bincount(order)
    part_of = np.arange(len(stretches)) * _PARTS // len(stretches)
    varies = bool(np.ptp(stretches) > 1e-9 * np.abs(stretches).max())
    p_value = (
        scipy.stats.f_oneway(*(stretches[part_of == each] for each in range(_PARTS))).pvalue
        if varies
        else 1.0
    )
    return Course(stretches, means, stderrs, float(p_value))
