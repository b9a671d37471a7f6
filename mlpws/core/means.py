"""Means over trials that may depend on each other within groups."""

import numpy as np

from mlpws.core.arrays import Floats, Integers


def mean_and_stderr(values: Floats, groups: Integers) -> tuple[Floats, Floats]:
    """The mean over the first axis, and its cluster-robust standard error.

    With one trial a group, that is the usual std / sqrt(n).
    """
    labels, members = np.unique(groups, return_inverse=True)
    mean = values.mean(axis=0)
    totals = np.zeros((len(labels), *values.shape[1:]))
    np.add.at(totals, members, values - mean)
    variance = np.square(totals).sum(axis=0) * len(labels) / (len(labels) - 1)
    return mean, np.sqrt(variance) / len(values)


def within_strata(values: Floats, strata: Integers, groups: Integers) -> Floats:
    """Return values with the same mean, whose standard error leaves out the differences between strata.

    A stratum is a kind of trial whose number the design fixed, such as a dose, so those differences are no noise.
    `values` is `[trial, column]`. Each group lies in one stratum, and each stratum has two groups or more.
    """
    found = np.empty_like(values)
    mean = values.mean(axis=0)
    count = len(np.unique(groups))
    for stratum in np.unique(strata):
        own = strata == stratum
        size = len(np.unique(groups[own]))
        # Each stratum's mean takes a degree of freedom, in place of the one that `mean_and_stderr` allows for.
        scale = np.sqrt(size / (size - 1) * (count - 1) / count)
        found[own] = mean + scale * (values[own] - values[own].mean(axis=0))
    return found
