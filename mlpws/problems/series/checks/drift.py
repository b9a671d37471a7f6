"""Rates that change along a recording, so that neighbouring stretches are not independent."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import Course
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY

_SIGMAS, _PARTS = 2.0, 4


def independent_groups(values: Floats, groups: Integers) -> Integers:
    """Groups are in order of time. Neighbours are merged for as long as their values are clearly correlated."""
    _, merged = np.unique(groups, return_inverse=True)
    while merged.max() + 1 >= 2 * POLICY.fewest_groups:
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
    return Course(stretches, means, stderrs, _chance_of_spread(stretches, part_of) if varies else 1.0)


def _chance_of_spread(values: Floats, part_of: Integers) -> float:
    """The p-value of a one-way analysis of variance."""
    fitted = (np.bincount(part_of, values) / np.bincount(part_of))[part_of]
    between, within = np.square(fitted - values.mean()).sum(), np.square(values - fitted).sum()
    return float(
        scipy.special.betainc((len(values) - _PARTS) / 2, (_PARTS - 1) / 2, within / (within + between))
    )
