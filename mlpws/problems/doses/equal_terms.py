"""Cutting two tables of cells to the same doses, readings and numbers of cells, for a comparison."""

from dataclasses import replace

import numpy as np

from mlpws.core.dose_cells import Dose, DoseCells, dose_name
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.io.readers.doses.labels import Spelling, spelling_of
from mlpws.problems.doses.plan import ranks_within_doses
from mlpws.problems.problem import cut_findings
from mlpws.runtime import seeds


def equal_cells(a: DoseCells, b: DoseCells, seed: int) -> tuple[DoseCells, DoseCells, list[Finding]]:
    """Keep the doses and readings that both conditions have, and as many random cells of each dose."""
    shared = [each for each in a.doses if _spelling(each) in map(_spelling, b.doses)]
    if len(shared) < 2:
        ours, theirs = (", ".join(map(dose_name, each.doses)) for each in (a, b))
        raise MlpwsError(
            f"The conditions share fewer than two doses: one has {ours}, and the other {theirs}."
        )
    most = max(a.x[..., 0].size, b.x[..., 0].size)
    steps = min(a.x.shape[1], b.x.shape[1])
    a, b = (_with_doses(each, shared).until(steps) for each in (a, b))
    if a.seconds is not None and b.seconds is not None and not np.allclose(a.seconds, b.seconds, rtol=0.01):
        raise MlpwsError("The conditions were read at different times; take the same readings of both.")
    counts = np.minimum(a.counts, b.counts)
    rng = seeds.generator(seed, "equal cells")
    a, b = (each[ranks_within_doses(each.dose, rng) < counts[each.dose]] for each in (a, b))
    amount = f"{counts.sum()} cells, {len(shared)} doses and {steps} readings"
    return a, b, cut_findings(amount, a.x[..., 0].size, most)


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
