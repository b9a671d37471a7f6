"""Runs of neighbouring rows that resemble each other, as those of a well do, or trials under a slow drift.

A run that is too long costs little, and one that is too short leaks. So rows are cut where the dose changes, and
elsewhere only as far as the folds need it, at the places where the cells change most.
"""

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.policy import POLICY
from mlpws.problems.doses.grouping.resemblance import (
    Resemblance,
    averaged,
    firsts_of,
    is_beyond_chance,
    numbered,
)
from mlpws.problems.series.planning.splits import FOLDS

_LONG = 4  # times the span of the likeness; the middle half of so long a run surely holds the end of a well
_BLOCKS = 2 * POLICY.fewest_groups  # into which a table is cut whose doses are mixed


def reach(values: Floats, dose: Integers) -> int:
    """Return over about how many cells of a dose neighbours resemble each other in their traits, or 0 if not at all."""
    test = Resemblance(values, dose)
    place = np.empty(len(dose), np.int64)  # of each cell among those of its dose
    for own in (dose == each for each in np.unique(dose)):
        place[own] = np.arange(own.sum())
    sizes = [2**power for power in range(1, int(place.max()).bit_length())]
    tried = [(test.sigmas((place + offset) // size), size) for size in sizes for offset in (0, size // 2)]
    sigmas, size = max(tried, default=(0.0, 0))
    if not is_beyond_chance(sigmas, max(len(tried), 1)):
        return 0
    # Sister cells may hide the fainter likeness of their well. Neighbouring blocks that share one only look alike
    # across their common edge, so the blocks are made long.
    blocks = numbered(dose, place // (2 * size))
    return max(size, 2 * size * reach(averaged(values, blocks), dose[firsts_of(blocks)]))


def is_sorted_by_response(rows: Floats, dose: Integers) -> bool:
    """Whether each dose's cells were put in order of a reading, their mean or their peak, and so only look alike."""
    means = np.nansum(rows, axis=1) / np.isfinite(rows).sum(axis=1).clip(min=1)
    keys = np.column_stack([rows, means, np.fmax.reduce(rows, axis=1)])
    order = np.argsort(dose, kind="stable")
    steps = np.diff(keys[order], axis=0)[np.diff(dose[order]) == 0]
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    # A value that the cells of a well share changes seldom, and could be in order by chance.
    return bool(((np.minimum(rises, falls) == 0) & (rises + falls > len(steps) / 2)).any())


def runs(values: Floats, dose: Integers, span: int) -> Integers:
    """Return each cell's run, where neighbours are alike over a `span` of cells. A dose gets two runs or more."""
    stretch = np.r_[0, np.cumsum(np.diff(dose) != 0)]  # a new one begins wherever the dose changes
    lengths = np.bincount(stretch)
    labels = stretch
    if len(lengths) > 2 * _BLOCKS and span > 2 * lengths[stretch].mean():
        # The likeness outlasts a dose. Blocks with all doses in them keep a model from telling a dose by its absence.
        labels = (firsts_of(stretch) * _BLOCKS // len(dose))[stretch]
    labels = labels.copy()
    for own in (np.flatnonzero(dose == each) for each in np.unique(dose)):
        pieces = [own[labels[own] == each] for each in np.unique(labels[own])]
        if len(pieces) < FOLDS:
            for piece in _cut_for_folds(values, pieces, span):
                labels[piece] = labels.max() + 1
    return numbered(labels)


def _cut_for_folds(values: Floats, pieces: list[Integers], span: int) -> list[Integers]:
    """Cut the runs of one dose's cells, the longest first, until each fold can have one or no cut is safe."""
    is_one_stretch = len(pieces) == 1
    whole: list[Integers] = []  # the pieces that are not to be cut
    share = sum(map(len, pieces)) / FOLDS
    while pieces and len(pieces) + len(whole) < FOLDS:
        piece = pieces.pop(int(np.argmax([len(each) for each in pieces])))
        is_long = len(piece) >= _LONG * span
        place, is_step = _largest_change(values[piece], len(piece) // (4 if is_long else 10))
        is_safe = is_long or (is_step and is_one_stretch)
        is_only_piece = not (pieces or whole)
        if place and (is_only_piece or (is_safe and len(piece) > share)):
            pieces += [piece[:place], piece[place:]]
        else:
            whole.append(piece)
    return pieces + whole


def _largest_change(values: Floats, margin: int) -> tuple[int, bool]:
    """Return the row at which the mean of the traits changes most, and whether that change is beyond chance.

    The row lies a `margin` or more from both ends.
    """
    count = len(values)
    places = np.arange(max(margin, 1), count - max(margin, 1) + 1)
    if not len(places):
        return 0, False
    sums = (values - values.mean(axis=0)).cumsum(axis=0)[places - 1]
    squares = np.square(sums).cumsum(axis=1) * (count / (places * (count - places)))[:, None]
    # The change may lie in the first few traits, or in many.
    freedom = np.arange(1, values.shape[1] + 1)
    chances = scipy.special.chdtrc(freedom, squares.max(axis=0))
    # Neighbouring places give much the same test, so they count as about ln(count) tries.
    best = int(np.lexsort((-freedom, chances))[0])
    return int(places[squares[:, best].argmax()]), bool(chances[best] < POLICY.significance / np.log(count))
