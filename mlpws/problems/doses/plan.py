"""Dealing cells to folds, so that every fold has its share of every dose, and no group is parted."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.digests import digest
from mlpws.core.dose_cells import FEWEST_CELLS, DoseCells, dose_name
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.problems.doses.conditioning import conditioned
from mlpws.problems.doses.grouping.search import grouped
from mlpws.problems.series.planning.splits import FOLDS
from mlpws.runtime import seeds


@dataclass(frozen=True)
class DoseDataset:
    """Cells with their doses, dealt to folds."""

    name: str
    cells: DoseCells
    fold: Integers  # [cell]; the fold that tests it
    may_train: Flags  # [cell]; all, unless the amount of training data is being varied
    # [dose, dose]; where some doses cannot be told from their groups. `grouping/confounding.py` explains it.
    mixing: Floats | None = None

    @property
    def folds(self) -> list[int]:
        return np.unique(self.fold).tolist()

    def unseen_by(self, folds: list[int]) -> DoseCells:
        """Return the cells to learn from, for a model that these folds test."""
        return self.cells[self.may_train & ~np.isin(self.fold, folds)]

    def creditable(self, evidence: Floats) -> Floats:
        """Return the evidence for each dose, `[cell, dose]`, less what may come from its group or from a drift."""
        if self.mixing is None:
            return evidence
        return np.column_stack([scipy.special.logsumexp(evidence, axis=1, b=row) for row in self.mixing])

    def digest(self) -> str:
        cells = self.cells
        return digest(
            cells.doses,
            cells.dose,
            cells.x,
            cells.seconds,
            cells.groups,
            cells.findings,
            self.fold,
            self.mixing,
            *cells.given.values(),
        )


def planned_doses(name: str, cells: DoseCells, seed: int) -> DoseDataset:
    """Deal the cells to folds that part no group, whether the user named it or the cells show it."""
    _require_enough(cells)
    cells, mixing = grouped(conditioned(cells), seeds.generator(seed, "groups"))
    _require_distinct(cells)
    fold = deal_to_folds(cells.dose, cells.independent, FOLDS, seeds.generator(seed, "folds"))
    return DoseDataset(name, cells, fold, np.ones(len(cells), bool), mixing)


def deal_to_folds(dose: Integers, groups: Integers, folds: int, rng: np.random.Generator) -> Integers:
    """Return each cell's fold. Groups come in random order, so rows that are sorted by dose or time do no harm."""
    _, group = np.unique(groups, return_inverse=True)
    holds = np.zeros((group.max() + 1, dose.max() + 1))  # [group, dose]; its cells of that dose
    np.add.at(holds, (group, dose), 1)
    order = rng.permutation(len(holds))
    fold = np.empty(len(holds), np.int64)
    if len(holds) == len(dose):  # single cells are dealt in turn, dose by dose
        by_dose = order[np.argsort(holds[order].argmax(axis=1), kind="stable")]
        fold[by_dose] = np.arange(len(dose)) % folds
        return fold[group]
    holds /= holds.sum(axis=0).clip(min=1)
    filled = np.zeros((folds, holds.shape[1]))
    for each in order:
        # A group goes to the fold where its own doses are scarcest, and of those to the emptiest.
        fold[each] = np.lexsort((filled.sum(axis=1), filled @ holds[each]))[0]
        filled[fold[each]] += holds[each]
    return fold[group]


def ranks_within_doses(dose: Integers, rng: np.random.Generator) -> Integers:
    """Number the cells of each dose from 0, in random order."""
    order = np.lexsort((rng.random(len(dose)), dose))
    ranks = np.empty(len(dose), np.int64)
    ranks[order] = np.arange(len(dose)) - np.searchsorted(dose[order], dose[order])
    return ranks


def _require_enough(cells: DoseCells) -> None:
    """Refuse cells that cannot fill the folds: too few doses, too few cells of one, or a dose in a single group."""
    names = list(map(dose_name, cells.doses))
    counts = cells.counts
    if len(names) < 2:
        raise MlpwsError(f"All cells have one dose only, {names[0]}; information needs two doses or more.")
    scarce = np.flatnonzero(counts < FEWEST_CELLS)
    if len(scarce):
        others = f", and so have {len(scarce) - 1} more of the {len(names)} doses" if len(scarce) > 1 else ""
        raise MlpwsError(
            f"The dose {names[scarce[0]]} has too few cells ({counts[scarce[0]]}, of at least {FEWEST_CELLS})"
            f"{others}; leave such doses out, or pool them with their neighbours."
        )
    for index, name in enumerate(names):
        if not np.ptp(cells.independent[cells.dose == index]):
            raise MlpwsError(
                f"All cells of the dose {name} are in one group, so the dose cannot be told from the group; "
                f"choose a finer {Option('dataset.group')}, or leave it out."
            )


def _require_distinct(cells: DoseCells) -> None:
    """Refuse a dose that has a single group left, now that copies have joined their originals."""
    for index, dose in enumerate(cells.doses):
        if not np.ptp(cells.independent[cells.dose == index]):
            raise MlpwsError(
                f"The cells of the dose {dose_name(dose)} are copies of one cell or of one group, so none is left to "
                "test a model on; remove the repeated rows."
            )
