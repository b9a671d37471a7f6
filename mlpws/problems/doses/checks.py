"""The findings of an estimate over doses: about its own numbers, and about gaps (missing readings) in the cells."""

from collections.abc import Iterator

import numpy as np
import scipy.special

from mlpws.core.arrays import Integers
from mlpws.core.dose_cells import DoseCells, dose_name
from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.io.results.record import Record

_LEAST_EXPECTED = 5  # cells in an entry of a table, for a chi-squared test to hold


def dose_verdicts(result: Record, groups: Integers) -> Iterator[Finding]:
    """Warn of an error that rests on few groups, and note a result that is no more than chance."""
    count = len(np.unique(groups))
    if count < POLICY.fewest_groups:
        cause = f"The error rests on only {count} groups of cells, and is itself uncertain"
        yield Finding("few_groups", cause, "record more wells or fields", {"groups": count})
    if result.mi <= 2 * result.mi_stderr:
        cause = (
            "No model told the doses apart. That does not show that the cells cannot, "
            "since a lower bound can be zero or negative"
        )
        yield Finding("nothing_found", cause, is_note=True)


def gap_findings(cells: DoseCells) -> Iterator[Finding]:
    """Say how many cells have gaps, and warn if those depend on the dose."""
    count = int((~cells.is_whole).sum())
    if not count:
        return
    share = count / len(cells)
    cause = (
        f"{count:,} cells ({share:.0%}) have gaps. The result is that of the readings as they were recorded, "
        "and whole time courses may tell more"
    )
    yield Finding("cells_with_gaps", cause, numbers={"share": share}, is_note=True)
    yield from _dependence(cells)


def _dependence(cells: DoseCells) -> Iterator[Finding]:
    """Warn if the dose bears on whether any one reading is missing, or on how many are, by chi-squared tests."""
    gaps = np.isnan(cells.x).reshape(len(cells), -1)
    number = gaps.sum(axis=1)
    tried = np.column_stack([gaps, number > 0, number > np.median(number)])
    counts = cells.counts[:, None]
    overall = tried.mean(axis=0)
    is_testable = np.minimum(overall, 1 - overall) * counts.mean() >= _LEAST_EXPECTED
    if not is_testable.any():
        return
    tried, overall = tried[:, is_testable], overall[is_testable]
    rates = np.array([tried[cells.dose == each].mean(axis=0) for each in range(len(counts))])
    squares = (counts * np.square(rates - overall)).sum(axis=0) / (overall * (1 - overall))
    if scipy.special.chdtrc(len(counts) - 1, squares.max()) * len(squares) > POLICY.significance:
        return
    shares = np.bincount(cells.dose, gaps.mean(axis=1)) / cells.counts
    least, most = (
        f"{shares[k]:.0%} at {dose_name(cells.doses[k])}" for k in (shares.argmin(), shares.argmax())
    )
    cause = (
        f"The gaps depend on the dose (the share of missing readings goes from {least} to {most}), "
        "so part of the result may be told by the gaps and not by the response"
    )
    remedy = "find out why readings are lost, since the cells that remain may be a selection"
    yield Finding(
        "gaps_follow_dose", cause, remedy, {"lowest": float(shares.min()), "highest": float(shares.max())}
    )
