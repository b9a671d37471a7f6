"""Rates that change along a recording, so that neighbouring stretches are not independent."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import Course
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY
from mlpws.core.time_units import ShownUnit

_SIGMAS = 2.0  # standard errors from which neighbours count as correlated
_PARTS = 4  # the quarters of a recording
_LEAST_DRIFT = 0.25  # the share of the rate by which the quarters may differ


def independent_groups(values: Floats, groups: Integers) -> Integers:
    """Return new labels for the trials, under which neighbouring groups are no longer clearly correlated.

    The groups are in order of time. Neighbours are merged in pairs, for as long as enough groups remain.
    """
    _, merged = np.unique(groups, return_inverse=True)
    while merged.max() + 1 >= 2 * POLICY.fewest_groups:
        totals = np.bincount(merged, values - values.mean())
        if totals[1:] @ totals[:-1] <= _SIGMAS * (totals @ totals) / np.sqrt(len(totals)):
            break
        merged //= 2
    return merged


def course_of(rates: Floats, groups: Integers) -> Course | None:
    """Find the rate in each quarter of the recording, from that of each trial. None if there are too few groups."""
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


def drift_findings(course: Course | None, rate: float, unit: ShownUnit) -> list[Finding]:
    """Warn if the quarters of a recording differ in their rate both clearly and by much."""
    if not course or course.p_value > POLICY.significance or np.ptp(course.rates) < _LEAST_DRIFT * abs(rate):
        return []
    listed = ", ".join(f"{each * unit.size:.3g}" for each in course.rates)
    cause = f"The rate changes during the recording: in its four quarters it is {listed} {unit.of_rates}"
    numbers = {"lowest": float(course.rates.min()), "highest": float(course.rates.max())}
    return [Finding("drift", cause, "quote the rate as a mean, or analyse each part separately", numbers)]


def _chance_of_spread(values: Floats, part_of: Integers) -> float:
    """The p-value of a one-way analysis of variance."""
    fitted = (np.bincount(part_of, values) / np.bincount(part_of))[part_of]
    between = np.square(fitted - values.mean()).sum()
    within = np.square(values - fitted).sum()
    return float(
        scipy.special.betainc((len(values) - _PARTS) / 2, (_PARTS - 1) / 2, within / (within + between))
    )
