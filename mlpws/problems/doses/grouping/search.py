"""The groups of a table of cells: copies and relatives, then the levels of an unused column, then runs of rows.

Each step works on what the one before has joined, and says what it did in a finding.
"""

from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.dose_cells import DoseCells, dose_name
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.problems.doses.conditioning import less_covariates
from mlpws.problems.doses.grouping.columns import groups_of, names_a_batch, telling_column
from mlpws.problems.doses.grouping.confounding import drifting_sets, mixing, positions, stands_out
from mlpws.problems.doses.grouping.copies import originals, with_relatives
from mlpws.problems.doses.grouping.resemblance import averaged, firsts_of, numbered, traits
from mlpws.problems.doses.grouping.runs import is_sorted_by_response, reach, runs
from mlpws.problems.series.planning.splits import FOLDS


def grouped(cells: DoseCells, rng: np.random.Generator) -> tuple[DoseCells, Floats | None]:
    """Return the cells with their groups and findings, and the `mixing` of doses that cannot be told from a group."""
    first = originals(_rows(cells), cells.dose, rng)
    if cells.families is not None:
        first = with_relatives(first, cells.families)
    kept, place = np.unique(first, return_inverse=True)
    distinct, weights = cells[kept], None
    if cells.groups is None:
        distinct, weights = _searched(distinct)
    findings = list(distinct.findings)
    if len(kept) == len(cells) and distinct.groups is None:
        return replace(cells, findings=tuple(findings)), weights
    # A copy joins the group of its original. Joining their two groups could chain all wells into one.
    groups = distinct.independent[place]
    if copies := len(cells) - len(kept):
        tie = (
            "repeat another cell, exactly or nearly"
            if cells.families is None
            else "are related to another cell, or repeat one"
        )
        cause = f"{copies:,} of the cells {tie}, and were kept with it, so that no model is tested on what it learned"
        findings.append(_note(cause, groups))
    return replace(cells, groups=groups, findings=tuple(findings)), weights


def _searched(cells: DoseCells) -> tuple[DoseCells, Floats | None]:
    """Group cells, of which none repeats another, by a column and by their order. Returns what `grouped` does."""
    rows, dose = less_covariates(_rows(cells), cells), cells.dose
    values = traits(rows, dose)
    points = positions(rows, dose)
    span = 0  # cells over which neighbouring rows resemble each other
    sets: list[Integers] = []  # of doses whose differences a drift could explain
    if not is_sorted_by_response(rows, dose):
        span = reach(values, dose)
        sets = drifting_sets(points, dose, span)
    if sets and not span:
        span = int(cells.counts.max())  # a trend too faint for runs to show lasts as long as a dose
    if name := telling_column(values, dose, cells.columns):
        groups = groups_of(cells.columns[name], dose)
        what = f"Cells with the same {name!r}"
        joined = _runs_of_groups(values, dose, groups) if span else None
        if joined is not None:
            groups = joined
            what = f"Cells with the same or a neighbouring {name!r}"
    elif span:
        groups = runs(values, dose, span)
        what = "Cells in neighbouring rows"
    else:
        return replace(cells, findings=(*cells.findings, *_untestable_columns(cells))), None

    # A dose that lies in a single group has to be parted, or no model could learn it.
    lone = [each for each in range(len(cells.doses)) if not np.ptp(groups[dose == each])]
    uncredited = [each for each in lone if not stands_out(points, dose, groups, each)]
    for own in (np.flatnonzero(dose == each) for each in lone):
        groups[own] = groups.max() + 1 + np.arange(len(own)) * FOLDS // len(own)

    cause = (
        f"{what} resemble each other, so they were not counted as independent, and the error rests on "
        f"{len(np.unique(groups)):,} groups"
    )
    remedy = "" if name else f"name their wells with {Option('dataset.group')}, if you know them"
    findings = [_note(cause, groups, remedy), *_untestable_columns(cells)]
    findings += [_drift_finding(cells, members, groups) for members in sets]
    findings += [_lone_finding(cells, each, each not in uncredited, groups) for each in lone]
    weights = mixing(cells.shares, sets, uncredited) if sets or uncredited else None
    return replace(cells, groups=groups, findings=(*cells.findings, *findings)), weights


def _runs_of_groups(values: Floats, dose: Integers, groups: Integers) -> Integers | None:
    """Return each cell's run of whole groups, if those lie within doses and resemble their neighbours."""
    if numbered(groups, dose).max() > groups.max():
        return None
    means = averaged(values, groups)
    own = dose[firsts_of(groups)]
    means /= means.std(axis=0).clip(min=1e-12)
    span = reach(means, own)
    return runs(means, own, span)[groups] if span else None


def _untestable_columns(cells: DoseCells) -> list[Finding]:
    """Warn of a column such as the well that changes only with the dose, since no test can see what it does."""
    for name, levels in cells.columns.items():
        if names_a_batch(name) and np.ptp(levels) and numbered(levels, cells.dose).max() < len(cells.doses):
            cause = (
                f"All cells of a dose have the same {name!r}, so whatever differs with that is credited to the dose, "
                "and the result can be too high"
            )
            return [_warning(cause, levels)]
    return []


def _drift_finding(cells: DoseCells, members: Integers, groups: Integers) -> Finding:
    names = ", ".join(dose_name(cells.doses[each]) for each in members)
    cause = (
        f"The response changes along the rows, with no clear step between the doses {names}. A drift could explain "
        "their differences, so they were counted as one dose"
    )
    return _warning(cause, groups)


def _lone_finding(cells: DoseCells, lone: int, is_credited: bool, groups: Integers) -> Finding:
    name = dose_name(cells.doses[lone])
    cause = (
        f"All cells of the dose {name} are in one group, which had to serve for both training and testing. "
    )
    if is_credited:
        cause += "It differs far more than groups do, but the result can be a little too high"
    else:
        cause += "It differs no more than groups do, so it was credited with no information"
    return _warning(cause, groups)


def _note(cause: str, groups: Integers, remedy: str = "") -> Finding:
    return Finding("grouped_cells", cause, remedy, {"groups": len(np.unique(groups))}, is_note=True)


def _warning(cause: str, groups: Integers) -> Finding:
    remedy = "spread each dose over several wells, in mixed order"
    return Finding("grouped_cells", cause, remedy, {"groups": len(np.unique(groups))})


def _rows(cells: DoseCells) -> Floats:
    """Return the readings as `[cell, reading]`, without those that no cell has."""
    rows = cells.x.reshape(len(cells), -1)
    is_read = ~np.isnan(rows).all(axis=0)
    return rows[:, is_read] if is_read.any() else np.zeros((len(cells), 1))
