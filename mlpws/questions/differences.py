"""The difference between two estimates, with an error that allows for the test trials that they share."""

from typing import NamedTuple

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.io.results.record import Record
from mlpws.problems.series.checks.drift import independent_groups


class Difference(NamedTuple):
    bits: float
    stderr: float
    freedom: int

    @property
    def p_value(self) -> float:
        """Two-sided, by a t-test."""
        return float(2 * scipy.special.stdtr(self.freedom, -abs(self.bits) / self.stderr))


def difference(a: Record, b: Record, is_paired: bool, as_rate: bool) -> Difference:
    """a - b. If `is_paired`, test trials with the same group had the same stimulus."""
    parts = [_deviations(each, as_rate) for each in (a, b)]
    if is_paired:
        parts = [(np.r_[parts[0][0], -parts[1][0]], np.r_[parts[0][1], parts[1][1]])]
    variance, counts = 0.0, []
    for deviations, groups in parts:
        # Only along a recording do neighbours resemble each other.
        groups = groups if a.doses or a.simulated else independent_groups(deviations, groups)
        totals = np.bincount(np.unique(groups, return_inverse=True)[1], deviations)
        variance += float(totals @ totals) * len(totals) / (len(totals) - 1)
        counts.append(len(totals))
    # A nat in all the trials of each, which a weight that is kept by chance gains or loses.
    duration = (a.length - (a.rate_start or 0)) * a.curve.step_time if as_rate else 1
    variance += 2 * (BITS_PER_NAT / (a.n_trials * duration)) ** 2
    return Difference(
        a.in_bits(as_rate)[0] - b.in_bits(as_rate)[0],
        float(np.sqrt(variance)),
        max(min(counts) - max(a.n_strata, b.n_strata), 1),
    )


def _deviations(result: Record, as_rate: bool) -> tuple[Floats, Integers]:
    """What each test trial adds to the error of the mean, and its group."""
    values = np.asarray(result.trial_rates if as_rate else result.trial_bits)
    return (values - values.mean()) / len(values), np.asarray(result.trial_groups)
