"""Inverting each trial's cumulative weights."""

import numpy as np
from numba import njit

from mlpws.arrays import Floats, Integers


@njit(nogil=True, cache=True)
def locate(cumulative: Floats, points: Floats) -> Integers:
    """For each of a row's ascending `points`, the first entry of `cumulative` that exceeds it."""
    found = np.empty(points.shape, np.int64)
    last = cumulative.shape[1] - 1
    for row in range(points.shape[0]):
        entry = 0
        for column in range(points.shape[1]):
            while entry < last and cumulative[row, entry] <= points[row, column]:
                entry += 1
            found[row, column] = entry
    return found
