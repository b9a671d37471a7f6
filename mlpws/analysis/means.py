"""Means over trials that may depend on each other within groups."""

import numpy as np

from mlpws.arrays import Floats, Integers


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
