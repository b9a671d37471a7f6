"""Choosing the models that tell a cell's dose, by races that never see the cells which they will score."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlpws.io.context import Context
from mlpws.problems.doses.plan import DoseDataset
from mlpws.problems.doses.race import RACE_CELLS, Blend, dose_race
from mlpws.problems.series.fitting.unseen_data import race_name
from mlpws.runtime.progress import progress_bar


@dataclass(frozen=True)
class Fitted:
    """The winners of the races."""

    blends: Sequence[tuple[list[int], Blend]]  # the folds that each race serves, and its blend of models
    seed: int
    seconds: float


def fit(data: DoseDataset, seed: int, context: Context) -> Fitted:
    """Run a race for each fold, or for each half of the folds where cells are many."""
    started = time.perf_counter()
    races, blends = _folds_of_races(data), []
    with progress_bar("Choosing models" if context.progress else None, len(races), "race") as bar:
        for served in races:
            name = race_name("model", served, len(data.folds))
            blends.append((served, dose_race(data.unseen_by(served), seed, name)))
            bar.update()
    return Fitted(blends, seed, time.perf_counter() - started)


def _folds_of_races(data: DoseDataset) -> list[list[int]]:
    """Return the folds that each race serves. Two races serve all where half of the cells fill a race."""
    folds = data.folds
    larger_half = folds[: -(len(folds) // 2)]
    is_large = len(folds) > 2 and len(data.unseen_by(larger_half)) >= RACE_CELLS
    return [each.tolist() for each in np.array_split(folds, 2 if is_large else len(folds))]
