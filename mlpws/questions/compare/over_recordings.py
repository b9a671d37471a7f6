"""Means and tests in which the recording is the unit, so that their errors hold all that differs between animals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.record import Record
from mlpws.questions.compare.difference import least_variance
from mlpws.questions.compare.t_tests import Difference, Variance


class Mean(NamedTuple):
    """The mean of a condition's recordings, in bits."""

    bits: float
    variance: Variance
    is_borrowed: bool = False  # there is only one recording, so its variance is that in the other conditions

    def less(self, other: "Mean") -> Difference:
        """Return the difference from another condition, for Welch's t-test."""
        variance = Variance.of_sum([self.variance, other.variance])
        freedom = variance.freedom
        if self.is_borrowed or other.is_borrowed:  # the two variances then rest on the same recordings
            freedom = min(self.variance.freedom, other.variance.freedom)
        return Difference(self.bits - other.bits, float(np.sqrt(variance.value)), freedom)


def means_of(conditions: Sequence[Sequence[Record]], as_rate: bool) -> list[Mean | None]:
    """Return the mean of each condition's recordings that have a number to quote.

    It is None for a condition that has none, and for all if no condition has two, whose scatter would give an error.
    """
    used = [[each for each in condition if is_quotable(each)] for condition in conditions]
    values = [np.array([each.in_bits(as_rate)[0] for each in own]) for own in used]
    freedom = sum(len(each) - 1 for each in values if len(each))
    if not freedom:
        return [None] * len(conditions)
    pooled = sum(len(each) * each.var() for each in values if len(each)) / freedom
    means: list[Mean | None] = []
    for recordings, own in zip(used, values, strict=True):
        if not recordings:
            means.append(None)
            continue
        least = least_variance(recordings[0], as_rate)
        if len(own) == 1:
            means.append(Mean(float(own[0]), Variance(float(pooled + least), freedom), is_borrowed=True))
        else:
            variance = Variance(float(own.var(ddof=1) + least) / len(own), len(own) - 1)
            means.append(Mean(float(own.mean()), variance))
    return means
