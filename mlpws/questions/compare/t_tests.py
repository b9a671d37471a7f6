"""Tests of means whose variances are estimated, and need not be equal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats


class Variance(NamedTuple):
    """The variance of a mean, as estimated from data."""

    value: float
    freedom: float  # the degrees of freedom of that estimate

    @classmethod
    def of_sum(cls, parts: Sequence["Variance"]) -> "Variance":
        """Add independent variances, with Satterthwaite's degrees of freedom."""
        values, freedoms = np.array(parts).T
        if not values.any():
            return cls(0.0, float(freedoms.min()))
        return cls(float(values.sum()), float(values.sum() ** 2 / (values**2 / freedoms).sum()))

    @property
    def reach(self) -> float:
        """Half the width of the 95% confidence interval."""
        return float(np.sqrt(self.value) * scipy.special.stdtrit(self.freedom, 0.975))


class Difference(NamedTuple):
    """The difference of two rates or of two totals, in bits."""

    bits: float
    stderr: float
    freedom: float  # the degrees of freedom of that error
    widening: float = 1.0  # the factor by which slow changes have raised it

    @property
    def p_value(self) -> float:
        """The two-sided p-value of a t-test against no difference."""
        return float(2 * scipy.special.stdtr(self.freedom, -abs(self.bits) / self.stderr))


def welch_anova(means: Floats, variances: Sequence[Variance]) -> float:
    """Return the p-value of Welch's analysis of variance, against equal means."""
    values, freedoms = np.array(variances).T
    count, weights = len(means), 1 / values
    shares = weights / weights.sum()
    unsure = (np.square(1 - shares) / freedoms).sum() / (count**2 - 1)
    ratio = weights @ np.square(means - shares @ means) / (count - 1) / (1 + 2 * (count - 2) * unsure)
    return float(scipy.special.fdtrc(count - 1, 1 / (3 * unsure), ratio))


def simes(p_values: Floats) -> float:
    """Return the p-value of Simes's test, against no difference in any of the pairs that have these `p_values`."""
    ranks = np.arange(1, len(p_values) + 1)
    return float((np.sort(p_values) * len(p_values) / ranks).min())
