"""The difference between two estimates, with an error that allows for the test trials that they share."""

from typing import NamedTuple

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.io.results.record import Record
from mlpws.problems.series.checks.drift import independent_groups


class Difference(NamedTuple):
    """The difference of two rates or of two totals, in bits."""

    bits: float
    stderr: float
    freedom: int  # the degrees of freedom of that error

    @property
    def p_value(self) -> float:
        """The two-sided p-value of a t-test against no difference."""
        return float(2 * scipy.special.stdtr(self.freedom, -abs(self.bits) / self.stderr))


def difference(a: Record, b: Record, as_rate: bool, *, is_paired: bool, is_in_time_order: bool) -> Difference:
    """Return a - b.

    Args:
        a, b: Estimates that still hold the scores of their test trials.
        as_rate: Whether to compare their rates, and not their totals.
        is_paired: Whether test trials with the same group had the same stimulus in both.
        is_in_time_order: Whether the groups follow each other in a recording, and so may resemble their neighbours.
    """
    (ours, our_groups), (theirs, their_groups) = _deviations(a, as_rate), _deviations(b, as_rate)
    if is_paired:
        samples = [(np.r_[ours, -theirs], np.r_[our_groups, their_groups])]
    else:
        samples = [(ours, our_groups), (theirs, their_groups)]
    variance = 0.0
    counts = []
    for deviations, groups in samples:
        if is_in_time_order:
            groups = independent_groups(deviations, groups)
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
    """Return what each test trial adds to the error of the mean, and its group."""
    values = np.asarray(result.trial_rates if as_rate else result.trial_bits)
    return (values - values.mean()) / len(values), np.asarray(result.trial_groups)
