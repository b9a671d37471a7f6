"""What models that never saw a cell say of its dose, and how cells with gaps enter a mean.

A cell with gaps tells less than its whole course would, and its gaps may betray its dose. Both are measured by hiding
the same readings in the whole cells of that dose:

    value of a cell with gaps  =  its score  +  the mean, over whole cells, of (score - score with readings hidden).

If the cells of a dose lose readings at random, the mean of all values is that of whole time courses.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlpws.arrays import Flags, Floats, Integers
from mlpws.dose_cells import DoseCells

_LEAST_WHOLE_SHARE = 0.25  # of every dose; with fewer whole cells, the correction would double the error
_FEWEST_WHOLE = 5
_HIDINGS = 4


@dataclass(frozen=True)
class HeldOut:
    dose: Integers  # [cell]
    evidence: Floats  # [cell, dose]; ln Q(x | dose), up to a constant for each cell
    is_whole: Flags  # [cell]
    hidden: Floats | None = None  # [hiding, cell, dose]; the same, with readings of the whole cells hidden

    def values(self, score: Callable[[Floats], Floats]) -> Floats:
        """One for each cell, from a `score` of the evidence. Their spread gives the error of their mean."""
        own = score(self.evidence)
        if self.hidden is None:
            return own
        losses = own - np.mean([score(each) for each in self.hidden], axis=0)
        whole, every = np.bincount(self.dose, self.is_whole), np.bincount(self.dose)
        usual = (np.bincount(self.dose, losses * self.is_whole) / whole)[self.dose]
        return own + np.where(self.is_whole, (every / whole - 1)[self.dose] * (losses - usual), usual)

    @property
    def typical(self) -> Flags:
        """The cells that are like those that the mean stands for."""
        return self.is_whole | (self.hidden is None)


def can_allow_for_gaps(cells: DoseCells) -> bool:
    whole = np.bincount(cells.dose, cells.is_whole, len(cells.doses))
    is_enough = whole >= np.maximum(_LEAST_WHOLE_SHARE * cells.counts, _FEWEST_WHOLE)
    return bool(is_enough.all() and not cells.is_whole.all())


def with_readings_hidden(cells: DoseCells, rng: np.random.Generator) -> Floats:
    """`[hiding, cell, time, feature]`. Each whole cell takes the gaps of others of its dose."""
    x, is_whole = np.tile(cells.x, (_HIDINGS, 1, 1, 1)), cells.is_whole
    for dose in np.unique(cells.dose[~is_whole]):
        takers, givers = (np.flatnonzero((cells.dose == dose) & each) for each in (is_whole, ~is_whole))
        # In turn and not by lot, so that each kind of gap gets its very share.
        turns = np.resize(rng.permutation(givers), (_HIDINGS, len(takers)))
        x[:, takers] = np.where(np.isnan(cells.x[rng.permuted(turns)]), np.nan, x[:, takers])
    return x
