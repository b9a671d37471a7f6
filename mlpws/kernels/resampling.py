"""Inverting each trial's cumulative weights."""

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled


@compiled()
def locate(cumulative: Floats, points: Floats) -> Integers:
    """Return for each of a row's ascending `points` the first entry of `cumulative` that exceeds it."""
    found = np.empty(points.shape, np.int64)
    last = cumulative.shape[1] - 1
    for row in range(points.shape[0]):
        entry = 0
        for column in range(points.shape[1]):
            while entry < last and cumulative[row, entry] <= points[row, column]:
                entry += 1
            found[row, column] = entry
    return found


@compiled(error_model="numpy")
def comb(weights: Floats, order: Integers, uniform: Floats, pinned: Integers) -> tuple[Integers, Integers]:
    """Resample each row's particles, taken in `order`, by a comb of evenly spaced teeth (systematic resampling).

    Where `pinned` is not negative, one tooth falls uniformly within that particle's weight. Returns the
    ancestors, and the slot of that tooth.
    """
    trials, count = weights.shape
    ancestors, slots = np.empty((trials, count), np.int64), np.zeros(trials, np.int64)
    starts, first_of = np.empty(count), np.empty(count + 1, np.int64)
    for trial in range(trials):
        total, own_start = 0.0, 0.0
        for rank in range(count):
            starts[rank] = total
            own_start = total if order[trial, rank] == pinned[trial] else own_start
            total += weights[trial, np.uint64(order[trial, rank])]
        scale, offset = count / total, uniform[trial]
        if pinned[trial] >= 0:
            tooth = (own_start + uniform[trial] * weights[trial, pinned[trial]]) * scale
            slots[trial] = min(int(tooth), count - 1)
            offset = tooth - slots[trial]
        # Each particle marks its first tooth, and a running maximum fills the rest: no branch to mispredict.
        for slot in range(count + 1):
            first_of[slot] = 0
        for rank in range(count):
            first_of[np.uint64(min(max(np.ceil(starts[rank] * scale - offset), 0), count))] = rank
        rank = 0
        for slot in range(count):
            rank = max(rank, first_of[slot])
            ancestors[trial, slot] = order[trial, np.uint64(rank)]
        if pinned[trial] >= 0:
            ancestors[trial, slots[trial]] = pinned[trial]  # rounding can miss a weight near zero
    return ancestors, slots
