"""Scoring every cell by models that never saw it.

A model gives the evidence for each dose, ln Q(x | dose), up to a constant for each cell. The marginal of Q is a sum
over the doses, and so needs no particles.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.io.context import Context
from mlpws.problems.doses.fit import Fitted
from mlpws.problems.doses.plan import DoseDataset
from mlpws.problems.doses.race import RACE_CELLS, Blend, at_most, shortened
from mlpws.runtime.progress import progress_bar

_DURATIONS = 8  # points of the curve; each needs models of its own


@dataclass(frozen=True)
class Scored:
    """The held-out evidence of every cell."""

    data: DoseDataset
    seed: int
    blends: Sequence[tuple[list[int], Blend]]  # as in `Fitted`
    by_steps: dict[int, Floats]  # the evidence as `[cell, dose]`, from so many of the first readings
    seconds: dict[str, float]

    @property
    def evidence(self) -> Floats:
        """The evidence from whole time courses, `[cell, dose]`."""
        return self.by_steps[max(self.by_steps)]


def score(data: DoseDataset, fitted: Fitted, context: Context, with_curve: bool) -> Scored:
    """Score the whole time courses and, `with_curve`, their first readings too."""
    started, length = time.perf_counter(), data.cells.x.shape[1]
    durations = _durations(length) if with_curve else [length]
    by_steps = {}
    with progress_bar("Estimating" if context.progress else None, len(durations), "duration") as bar:
        for steps in durations:
            by_steps[steps] = _held_out(data, fitted, steps)
            bar.update()
    seconds = {"train": fitted.seconds, "estimate": time.perf_counter() - started}
    return Scored(data, fitted.seed, fitted.blends, by_steps, seconds)


def _durations(length: int) -> list[int]:
    """Return the numbers of readings at which the curve is reported. They lie closer early on, where it bends."""
    if length <= _DURATIONS:
        return list(range(1, length + 1))
    shares = np.linspace(0, 1, _DURATIONS + 1)[1:] ** 1.5
    return np.unique(np.floor(shares * length).clip(min=1)).astype(int).tolist()


def _held_out(data: DoseDataset, fitted: Fitted, steps: int) -> Floats:
    """Return the evidence for each dose in each cell's first readings, from models that never saw that cell."""
    cells, seed = data.cells.until(steps), fitted.seed
    is_short = steps < data.cells.x.shape[1]
    evidence = np.empty((len(cells), len(cells.doses)))
    for served, blend in fitted.blends:
        if is_short:
            blend = shortened(blend, steps, seed)
        for fold in served:
            train = data.unseen_by([fold]).until(steps)
            if is_short:  # only the curve rests on these, so fewer cells will do
                train = at_most(train, RACE_CELLS, seed)
            is_tested = data.fold == fold
            evidence[is_tested] = blend.evidence_for(cells[is_tested], train, seed)
    return data.creditable(evidence)
