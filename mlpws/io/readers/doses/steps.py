"""Finding the steps that all cells share, from the times in a long table."""

import numpy as np

from mlpws.core.arrays import Floats, Integers

_SLACK = 1.5  # by which the times of a movie may outnumber or outlast those of one cell


def steps_of_rows(
    cell: Integers, dose: Integers, times: Floats | None, is_one_clock: bool
) -> tuple[Integers, Floats]:
    """Return each row's step, and the time of each step. The rows of a cell lie together; `dose` has each row's.

    `is_one_clock` says that cells whose times overlap count them from the same moment, as the frames of a movie do.
    """
    if times is None:
        step = np.arange(len(cell)) - np.searchsorted(cell, cell)
        return step, np.arange(step.max() + 1.0)
    grid, step = np.unique(times, return_inverse=True)
    if len(grid) <= _SLACK * np.bincount(cell).max():
        return step, grid
    # Each field of view has time stamps of its own, which must not tell the doses apart.
    cell = np.unique(cell, return_inverse=True)[1]
    firsts = np.flatnonzero(np.diff(cell, prepend=-1))
    starts, ends = np.minimum.reduceat(times, firsts), np.maximum.reduceat(times, firsts)
    order = np.lexsort((times, cell))
    gaps = np.diff(times[order])[np.diff(cell[order]) == 0]
    interval = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    # A cell's time counts from its own first reading, unless it belongs to a movie that began earlier.
    origins = starts.copy()
    is_unbroken = np.diff(grid).max() <= _SLACK * interval and _begin_together(starts, dose[firsts], interval)
    movies = [np.arange(len(starts))] if is_unbroken else _overlapping(starts, ends)
    for members in movies:
        length = ends[members].max() - starts[members].min()
        is_one_movie = is_one_clock or length <= _SLACK * (ends - starts)[members].max()
        if is_one_movie or _begin_together(starts[members], dose[firsts[members]], interval):
            origins[members] = starts[members].min()
    late = np.floor((starts - origins) / interval + 0.01)
    used, step = np.unique(np.round((times - starts[cell]) / interval) + late[cell], return_inverse=True)
    return step, interval * used


def _overlapping(starts: Floats, ends: Floats) -> list[Integers]:
    """Return the sets of cells whose times overlap, directly or through others."""
    order = np.argsort(starts)
    return np.split(order, np.flatnonzero(starts[order][1:] > np.maximum.accumulate(ends[order])[:-1]) + 1)


def _begin_together(starts: Floats, dose: Integers, interval: float) -> bool:
    """Say whether several doses were all filmed from one moment on, so that a late start is a broken track."""
    beginnings = [starts[dose == each].min() for each in np.unique(dose)]
    return len(beginnings) > 1 and bool(np.ptp(beginnings) < interval)
