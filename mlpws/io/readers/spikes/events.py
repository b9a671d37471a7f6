"""Finding and loading the event times of one or several cells in a file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.events import Cell, Events
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable, as_list
from mlpws.io.readers.keys import refuse_keys
from mlpws.io.readers.parsing.names import folded_stem
from mlpws.io.readers.parsing.times import agreed_unit, read_times, seconds_in, unit_or_samples
from mlpws.io.readers.signals.layout import flatten_vector
from mlpws.io.readers.signals.trials import TrialSpans
from mlpws.io.readers.tables.columns import labels_of_rows, require_labelled
from mlpws.io.readers.wording import listed, quoted
from mlpws.settings.sources import Source, SpikesSource

# Folded names that leave no doubt, the plainest first.
EVENT_NAMES = ("spiketimes", "spiketime", "spikes", "spike", "eventtimes", "eventtime", "events")
CELL_NAMES = tuple(
    noun + ending
    for noun in ("cell", "unit", "neuron", "cluster", "spikecluster")
    for ending in ("", "s", "id")
)


@dataclass(frozen=True)
class EventVariables:
    """The variables that hold event times, and any that give each event's cell and trial."""

    times: list[Variable]
    cell: Variable | None
    trial: Variable | None


def seems_events(variable: Variable) -> bool:
    """Say whether the file or the name marks a variable as event times. `spikes` alone could as well be counts."""
    stem = folded_stem(variable.name.rpartition("/")[2])
    return variable.is_events or (stem in EVENT_NAMES and "time" in stem)


def find_events(contents: Contents, source: SpikesSource, holds_stimulus: bool) -> EventVariables:
    """Find the response's events: those that the user named, or the only candidates, or plainly named ones.

    `holds_stimulus` says that the stimulus lies in this file too.
    """
    named = contents.select(source.response, "response") if source.response else []
    cell = contents.detect(source.cell, "cell", CELL_NAMES, named)
    trial = None if contents.kind == "series" else contents.detect(source.trial, "trial", TRIAL_NAMES, named)
    if series := next((each for each in named if each.clock), None):
        raise MlpwsError(
            f"{series.label} is a series of values, not event times; read it with {Option('dataset', 'file')}."
        )
    played = [
        each
        for name in source.stimulus or ()
        if holds_stimulus and contents.has(name)
        for each in contents.select([name], "stimulus")
    ]
    if named:
        return EventVariables(named, cell, trial)
    stated = [each for each in contents.variables if each.is_events and each not in played]
    if len(stated) == 1:
        return EventVariables(stated, cell, trial)
    others = [variable for variable in contents.variables if variable not in (cell, trial, *played)]
    # In a table of events alone, an unknown column may be what tells cells apart, so the user must choose.
    if len(others) > 1 and (holds_stimulus or cell or not contents.is_table):
        plain = contents.detect(None, "response", EVENT_NAMES + (() if holds_stimulus else TIME_NAMES))
        others = [plain] if plain else others
    if len(others) != 1 or others[0].clock is not None:
        raise MlpwsError(
            f"{contents.file} does not show which data are the event times; "
            f"{contents.naming_remedy('response')}, "
            f"and {Option('dataset.cell')} if another tells cells apart."
        )
    return EventVariables(others, cell, trial)


def read_events(
    contents: Contents, found: EventVariables, trials: TrialSpans, source: SpikesSource
) -> Events:
    """Load the events of the cells that `dataset.cells` names, and match them with the stimulus's `trials`."""
    if found.cell and len(found.times) > 1:
        raise MlpwsError(
            f"{found.cell.label} cannot label several columns of events; name one in {Option('dataset.response')}, "
            f"or set {Option('dataset.cell', False)}."
        )
    cells, findings = [], []
    for variable in found.times:
        times = load_seconds(contents, variable, source)
        if not isinstance(times, list):
            cells += _labelled_cells(contents, variable, times, found, trials)
            continue
        keys = ["cell"] if contents.kind == "series" else ["cell", "trial"]
        refuse_keys(source, keys, f"{variable.label} is split into arrays already")
        if trials.count > 1:
            cells.append(_cell_by_trial(variable, times, trials.count))
            continue
        prefix = f"{variable.name}/" if len(found.times) > 1 else ""
        names = variable.cell_names or [f"{prefix}{k + 1}" for k in range(len(times))]
        cells += [Cell.of_trials(name, [each]) for name, each in zip(names, times, strict=True)]
        if len(times) > 1 and not variable.cell_names and not source.cells:
            cause = (
                f"The {len(times)} arrays in {variable.label} were read as cells recorded together, "
                "not as repeats of one cell"
            )
            remedy = f"confirm this by listing them in {Option('dataset.cells')}"
            findings.append(Finding("assumed_cells", cause, remedy, {"cells": len(times)}))
    rows = _chosen_rows([cell.name for cell in cells], source.cells, contents.file)
    chosen = [_in_order(cells[row]) for row in rows]
    if untimed := sum(_inner_blanks(cells[row].times) for row in rows):
        cause = f"The time is missing for {counted(untimed, 'event')}, which could not be counted"
        findings.append(Finding("missing_times", cause, "fill it in", {"rows": untimed}))
    spans = contents.unobserved
    if unobserved := found.times[0].unobserved:
        spans = np.vstack([spans, unobserved(rows)])
    are_named = bool(found.cell) or all(each.cell_names for each in found.times)
    return Events(chosen, spans, [*contents.findings, *findings], are_named=are_named)


def read_as_signal(contents: Contents, variables: Sequence[Variable], source: Source) -> tuple[Events, int]:
    """Load events that serve as the stimulus or a covariate. Return them and the number of their sweeps."""
    for key, names in (("cell", CELL_NAMES), ("trial", TRIAL_NAMES)):
        if contents.is_table and (column := contents.detect(None, key, names, variables)):
            raise MlpwsError(
                f"The events of {variables[0].label} cannot be told apart by {column.label} where they are not the "
                "response; save a column of times for each cell, all on one clock."
            )
    cells = []
    spans = [contents.unobserved]
    sweeps = 1
    for variable in variables:
        parts = as_list(load_seconds(contents, variable, source))
        if contents.kind == "series" and not variable.cell_names:
            sweeps = len(parts)
            cells.append(Cell.of_trials(variable.name, parts))
        else:
            cells += [Cell.of_trials(variable.name, [each]) for each in parts]
        if variable.unobserved:
            spans.append(variable.unobserved(range(len(parts))))
    return Events(list(map(_in_order, cells)), np.vstack(spans), []), sweeps


def overlapping_trials(contents: Contents, found: EventVariables, source: Source) -> list[str]:
    """Return the names of the events' trials if each counts time from its own start, and otherwise none.

    On one clock, the trials would follow each other.
    """
    if found.trial is None:
        return []
    times = load_seconds(contents, found.times[0], source)
    if isinstance(times, list):
        return []
    codes, names = labels_of_rows(contents, found.trial, "trial", len(times))
    in_time = codes[np.argsort(times)][: np.isfinite(times).sum()]
    is_mixed = len(names) > 1 and np.count_nonzero(np.diff(in_time)) >= len(names)
    return sorted(names, key=lambda name: (len(name), name)) if is_mixed else []


def load_seconds(contents: Contents, variable: Variable, source: Source) -> Floats | list[Floats]:
    """Load event times in seconds: one vector, or one for each trial or cell where the file has them apart."""
    loaded = contents.load(variable)
    parts = [flatten_vector(np.atleast_1d(part)) for part in as_list(loaded)]
    if any(part.ndim > 1 for part in parts):
        raise MlpwsError(
            f"{variable.label} is a matrix, which could hold times, labels or counts; "
            f"save a vector of times for each cell, or use {Option('dataset', 'file')} for counts."
        )
    # The shortest decimal of a float32 is the time that was meant, which matters on the edge of a bin.
    parts = [part.astype(str).astype(np.float64) if part.dtype == np.float32 else part for part in parts]
    times, stated = read_times(variable, parts, source.decimal)
    # In a folder, dataset.time_unit can only be meant for the stimulus.
    unit = stated if stated == "samples" else agreed_unit(stated, source.time_unit, variable.label)
    if variable.rate and source.sample_rate not in (None, variable.rate):
        raise MlpwsError(
            f"{contents.file} gives a rate of {variable.rate:g} Hz; leave {Option('dataset.sample_rate')} out."
        )
    scale = seconds_in(unit_or_samples(unit, source.sample_rate), variable.rate or source.sample_rate)
    if scale is None:
        raise MlpwsError(
            f"{contents.file} does not state the unit of its event times; "
            f"set {Option('dataset.time_unit')} to s, ms or us, or give {Option('dataset.sample_rate')} if they "
            "count samples."
        )
    seconds = [part * scale for part in times]
    return seconds if isinstance(loaded, list) else seconds[0]


def _labelled_cells(
    contents: Contents, variable: Variable, times: Floats, found: EventVariables, trials: TrialSpans
) -> list[Cell]:
    """Part one column of event times into cells, by the column that labels them if there is one."""
    rows = np.flatnonzero(~np.isnan(times))
    trial_of = _trial_of_events(contents, found.trial, rows, len(times), trials)
    if found.cell is None:
        return [Cell(variable.name, times, trial_of)]
    codes, names = labels_of_rows(contents, found.cell, "cell", len(times))
    require_labelled(codes, rows, found.cell.label)
    rows = np.flatnonzero(codes >= 0)
    limits.check_size(
        found.cell.label, len(names), limits.MAX_COLUMNS, "cells", f"check {Option('dataset.cell')}"
    )
    by_cell = rows[np.argsort(codes[rows], kind="stable")]
    groups = np.split(by_cell, np.cumsum(np.bincount(codes[rows], minlength=len(names)))[:-1])
    cells = [Cell(name, times[group], trial_of[group]) for name, group in zip(names, groups, strict=False)]
    # The order of cells must not depend on which of them fired first.
    return sorted(cells, key=lambda cell: (len(cell.name), cell.name))


def _trial_of_events(
    contents: Contents, trial: Variable | None, rows: Integers, size: int, trials: TrialSpans
) -> Integers:
    """Return the index of each event's trial among the stimulus's `trials`.

    The column `trial` has `size` rows, of which `rows` have a time.
    """
    if trial is None:
        if trials.count > 1:
            raise MlpwsError(
                f"The stimulus has {trials.count} trials but the events have none; "
                f"give them a trial column, or check {Option('dataset.layout')} and {Option('dataset.trial')}."
            )
        return np.zeros(size, dtype=np.intp)
    codes, names = labels_of_rows(contents, trial, "trial", size)
    require_labelled(codes, rows, trial.label)
    if trials.names is None:
        if len(names) > 1 or trials.count > 1:
            raise MlpwsError(
                f"The events have trials in {trial.label} but the stimulus has no such column; give each trial "
                f"its own stimulus, or set {Option('dataset.trial', False)} if all times are on one clock."
            )
        return np.zeros(size, dtype=np.intp)
    index = {name: row for row, name in enumerate(trials.names)}
    if unknown := [name for name in names if name not in index]:
        raise MlpwsError(
            f"Trial {quoted(unknown[0])} has events but no stimulus; label the trials alike in both."
        )
    return np.array([*(index[name] for name in names), -1])[codes]


def _cell_by_trial(variable: Variable, parts: list[Floats], trials: int) -> Cell:
    """Return one cell from an array of events for each of the stimulus's trials."""
    if len(parts) != trials or variable.cell_names:
        raise MlpwsError(
            f"The stimulus has {trials} trials, which the {len(parts)} arrays in {variable.label} "
            f"do not match; give one array of events for each trial, or check {Option('dataset.layout')}."
        )
    return Cell.of_trials(variable.name, parts)


def _chosen_rows(names: list[str], wanted: tuple[str, ...] | None, file: str) -> list[int]:
    """Return the places of the `wanted` cells among the `names`. None wants all."""
    if not names:
        raise MlpwsError(
            f"{file} holds no events; check {Option('dataset.path')} and {Option('dataset.response')}."
        )
    if wanted is None:
        return list(range(len(names)))
    for name in wanted:
        if names.count(name) != 1 or wanted.count(name) > 1:
            raise MlpwsError(
                f"Cell {quoted(name)} is not in {file}, or is named twice; "
                f"choose {Option('dataset.cells')} from {listed(names)}."
            )
    return [names.index(name) for name in wanted]


def _inner_blanks(times: Floats) -> int:
    """Count the missing times. NaN after the last time is only padding."""
    known = np.flatnonzero(~np.isnan(times))
    return int(known[-1]) + 1 - len(known) if len(known) else 0


def _in_order(cell: Cell) -> Cell:
    """Sort a cell's events by trial and then time, and drop the NaN that pads columns of unequal length."""
    order = np.lexsort((cell.times, cell.trials))
    order = order[~np.isnan(cell.times[order])]
    return Cell(cell.name, cell.times[order], cell.trials[order])
