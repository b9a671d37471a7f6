"""Cutting tables of cells to the same doses, readings and numbers of cells, for a comparison."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.dose_cells import Dose, DoseCells, dose_name
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.io.readers.doses.labels import Spelling, spelling_of
from mlpws.problems.doses.plan import ranks_within_doses
from mlpws.problems.problem import cut_findings
from mlpws.runtime import seeds


def equal_cells(tables: Sequence[DoseCells], seed: int) -> tuple[list[DoseCells], list[Finding]]:
    """Keep the doses and readings that all tables have, and as many random cells of each dose."""
    common = set.intersection(*(set(map(_spelling, each.doses)) for each in tables))
    shared = [each for each in tables[0].doses if _spelling(each) in common]
    if len(shared) < 2:
        kinds = dict.fromkeys(", ".join(map(dose_name, each.doses)) for each in tables)
        raise MlpwsError(
            f"The recordings share fewer than two doses: one has {', and another '.join(kinds)}."
        )
    most = max(each.x[..., 0].size for each in tables)
    steps = min(each.x.shape[1] for each in tables)
    tables = [_with_doses(each, shared).until(steps) for each in tables]
    times = [each.seconds for each in tables if each.seconds is not None]
    if not all(np.allclose(times[0], each, rtol=0.01) for each in times):
        raise MlpwsError("The recordings were read at different times; take the same readings of all.")
    counts = np.min([each.counts for each in tables], axis=0)
    rng = seeds.generator(seed, "equal cells")
    cut = [each[ranks_within_doses(each.dose, rng) < counts[each.dose]] for each in tables]
    amount = f"{counts.sum()} cells, {len(shared)} doses and {steps} readings"
    return cut, cut_findings(amount, cut[0].x[..., 0].size, most)


def share_stimulus(a: DoseCells, b: DoseCells) -> bool:
    """Whether both have the same doses and groups row by row, so that they can be compared cell by cell."""
    return np.array_equal(a.dose, b.dose) and np.array_equal(a.independent, b.independent)


def _spelling(dose: Dose) -> Spelling:
    """Return what all the spellings of one dose share, such as "1 ng/ml" and "1 ng/mL"."""
    return spelling_of(dose_name(dose))


def _with_doses(cells: DoseCells, doses: list[Dose]) -> DoseCells:
    """Keep the cells of these doses, and number the doses in this order."""
    places = {_spelling(each): place for place, each in enumerate(doses)}
    dose = np.array([places.get(_spelling(each), -1) for each in cells.doses])[cells.dose]
    return replace(cells, doses=tuple(doses), dose=dose)[dose >= 0]
