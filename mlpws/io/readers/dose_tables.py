"""A stimulus with one value a trial, from a file: a wide table has a row for each cell, a long one for each reading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.arrays import Floats, Integers
from mlpws.dose_cells import DoseCells, dose_name
from mlpws.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.dose_times import Timed, timed
from mlpws.io.readers.doses import (
    MOST_DOSES,
    assumed_cells,
    dose_cells,
    doses_in_arrays,
    encoded,
    has_labels,
    recurs,
    rows_are_cells,
)
from mlpws.io.readers.keys import refuse_keys, require_heeded
from mlpws.io.readers.names import time_unit
from mlpws.io.readers.numbers import to_floats
from mlpws.io.readers.rows import joined
from mlpws.io.readers.times import read_times
from mlpws.io.readers.trials import encode_labels
from mlpws.io.readers.wording import quoted
from mlpws.options import Option
from mlpws.settings.datasets import File

_HEADING = re.compile(r"(.*?)(-?(?<![\w.])\d+(?:\.\d+)?|\d+(?:\.\d+)?)(\D*)")
_STEADY_SHARE = 0.9  # of the trials; if so many keep one value, the others are faults
_ROWS = "trial", "time"
_OF_RECORDINGS = "given", "stimulus_path", "trials", "epochs", "cells"


def doses_in_file(contents: Contents, source: File) -> DoseCells | None:
    """None unless the stimulus has one value a trial."""
    if others := [key for key in _OF_RECORDINGS if getattr(source, key)]:
        if source.group or (contents.is_table and source.layout == _ROWS):
            raise MlpwsError(
                f"{Option(f'dataset.{others[0]}')} does not work with a table of doses; leave it out."
            )
        return None
    if contents.kind == "series" or "trial" not in (source.layout or _ROWS):
        return None
    if not contents.is_table and not all(map(contents.has, (*source.stimulus, *source.response))):
        return None
    stimulus = contents.select(contents.usual_names(source.stimulus, "stimulus", False), "stimulus")
    response = contents.select(contents.usual_names(source.response, "response", False), "response")
    if any(each.clock or each.is_events or each.is_one_recording for each in (*stimulus, *response)):
        return None
    # Times and trials that lie in files of their own belong to a recording.
    if not all(contents.has(name) for name in (source.time, source.trial_column) if name):
        return None
    group = np.ravel(contents.load(joined(contents, source.group, "group"))) if source.group else None
    cells = (_in_table if contents.is_table else _in_arrays)(contents, source, stimulus, response, group)
    if cells is None:
        return None
    require_heeded(source, [contents])
    refuse_keys(source, ["quality"], "cells with doses have no curation labels")
    if shared := next((each for each in response if each in stimulus), None):
        raise MlpwsError(
            f"{shared.label} is both the dose and a reading; name only the readings in {Option('dataset.response')}."
        )
    return replace(cells, findings=(*contents.findings, *cells.findings))


def _in_arrays(
    contents: Contents, source: File, stimulus: list[Variable], response: list[Variable], group: Any
) -> DoseCells | None:
    if len(stimulus) > 1 or len(response) > 1 or source.trial:
        return None
    if source.layout is None and stimulus[0].size > response[0].size:
        return None
    s, x = (contents.load(each[0]) for each in (stimulus, response))
    if isinstance(s, np.ndarray) and s.shape[:1] == (1,) and s.size == len(x):
        s = s.ravel()  # MATLAB's row vector
    time = contents.detect(source.time, "time", TIME_NAMES, [*stimulus, *response])
    if time and not source.layout and group is None and time.size == stimulus[0].size == len(x):
        return None  # each value of the stimulus has a time

    def clock(readings: Floats) -> Timed:
        if time is None:
            return timed(source, None, None, readings)
        times, unit = read_times(time, np.ravel(contents.load(time)), source.decimal)
        if len(times) == readings[..., 0].size:
            times = np.reshape(times, readings.shape[:2])[0]
        if len(times) != readings.shape[1] or not (np.diff(times) > 0).all():
            raise MlpwsError(
                f"{time.label} does not hold a rising time for each of the {readings.shape[1]} readings of a cell; "
                f"correct it, or set {Option('dataset.time', False)}."
            )
        return timed(source, np.asarray(times), unit, readings)

    return doses_in_arrays(s, x, clock, source.layout, group)


def _in_table(
    contents: Contents, source: File, stimulus: list[Variable], response: list[Variable], group: Any
) -> DoseCells | None:
    is_told = source.layout == _ROWS
    if source.layout and not is_told:
        return None
    if not all(_has_few_values(contents, each) for each in stimulus) and not (is_told and len(stimulus) == 1):
        return None
    dose = joined(contents, [each.name for each in stimulus], "stimulus")
    table = _Table(contents, source, dose, response, group)
    time = contents.detect(source.time, "time", TIME_NAMES, [*stimulus, *response])
    trial = contents.detect(source.trial_column, "trial", TRIAL_NAMES, [*stimulus, *response])
    repeats = trial is not None and _distinct(contents, trial) < trial.size
    is_snapshot = time is not None and not repeats and _distinct(contents, time) == 1
    are_times = len(response) > 1 and (time is None or all(heading_parts(each.name) for each in response))
    if is_snapshot or (is_told and are_times and not source.time):
        if repeats and source.trial:
            raise MlpwsError(
                f"Several rows have the same {trial.label if trial else ''}, though each row should be a cell; give "
                f"{Option('dataset.trial')} all the columns that tell cells apart, or leave {Option('dataset.layout')} "
                "out if each row is a reading."
            )
        return table.wide(is_sure=True)
    has_words = any(has_labels(np.ravel(contents.load(each))) for each in stimulus)
    is_sure = is_told or group is not None or has_words
    if trial and repeats:
        return table.long(trial, time, is_sure)
    if time and is_sure:
        raise MlpwsError(
            f"{contents.file} has a row for each reading of a dose, so say which cell each is of with "
            f"{Option('dataset.trial')}; or set {Option('dataset.time', False)} if each row is a cell."
        )
    return None if time or (len(stimulus) > 1 and not is_sure) else table.wide(is_sure)


def _distinct(contents: Contents, column: Variable) -> int:
    return len(encode_labels(np.ravel(contents.load(column)))[1])


def _has_few_values(contents: Contents, column: Variable) -> bool:
    return len(set(np.ravel(contents.load(column))[:20_000].astype(str).tolist())) <= 4 * MOST_DOSES


def heading_parts(name: str) -> tuple[str, float] | None:
    """`erk_20min` is the reading at 20 of the series `erk_*min`."""
    match = _HEADING.fullmatch(name.strip())
    return (f"{match[1]}*{match[3]}", float(match[2])) if match else None


@dataclass(frozen=True)
class _Table:
    contents: Contents
    source: File
    dose: Variable
    response: Sequence[Variable]
    group: NDArray[Any] | None

    def wide(self, is_sure: bool) -> DoseCells | None:
        values, readings = self._column(self.dose), self._readings()
        places, times, unit = self._places_of_columns()
        # Headings that state times leave no doubt.
        is_sure = is_sure or (bool(unit or self.source.time_unit) and times is not None and len(times) > 1)
        if not (is_sure or rows_are_cells(values, readings)):
            return None
        findings = [] if is_sure else [assumed_cells(*readings.shape)]
        x, seconds = timed(self.source, times, unit, readings[:, places])
        columns = self._unused_columns(np.arange(len(values)))
        return dose_cells(
            values, self.dose.label, x, seconds, self.group, findings, self.source.decimal, columns
        )

    def long(self, trial: Variable, time: Variable | None, is_sure: bool) -> DoseCells | None:
        values, (cell, names) = self._column(self.dose), encode_labels(self._column(trial))
        dose, doses = encoded(values, self.dose.label, self.source.decimal)
        rows = np.flatnonzero(cell >= 0)
        rows = rows[np.argsort(cell[rows], kind="stable")]
        # A dose may be written on just one of its cell's rows.
        firsts = rows[np.lexsort((dose[rows] < 0, cell[rows]))][np.unique(cell[rows], return_index=True)[1]]
        changes = rows[(dose[rows] != dose[firsts][cell[rows]]) & (dose[rows] >= 0)]
        times, unit = (None, None) if time is None else self._times(time)
        is_steady = len(np.unique(cell[changes])) <= (1 - _STEADY_SHARE) * len(names) and recurs(dose[firsts])
        if len(changes) and (is_sure or is_steady or _needs_dose_as_key(cell, dose, times)):
            first, row = doses[dose[firsts[cell[changes[0]]]]], changes[0]
            raise MlpwsError(
                f"The dose {self.dose.label} changes within the cell {quoted(names[cell[row]])}, from "
                f"{dose_name(first)} to {dose_name(doses[dose[row]])}; correct it, or give {Option('dataset.trial')} "
                "all the columns that tell cells apart. If the stimulus does change in time, give it as numbers and "
                f"set {Option('dataset.layout', ['time', 'feature'])}."
            )
        if not (is_sure or is_steady):
            return None
        readings = self._readings()
        is_placed = (cell >= 0) & (True if times is None else np.isfinite(times))
        if (stray := ~is_placed & np.isfinite(readings).any(axis=1)).any():
            raise MlpwsError(
                f"The reading in data row {stray.argmax() + 1} has no cell or no time; fill that in."
            )
        rows = rows[is_placed[rows]]
        step, grid = _steps(cell[rows], None if times is None else times[rows])
        limits.check_size("The table of cells", len(names) * len(grid), limits.MAX_VALUES, "values")
        slots, counts = np.unique(cell[rows] * len(grid) + step, return_counts=True)
        if counts.max() > 1:
            raise MlpwsError(
                f"The cell {quoted(names[slots[counts.argmax()] // len(grid)])} has several readings at one time; give "
                f"{Option('dataset.trial')} all the columns that tell cells apart, or pick rows with "
                f"{Option('dataset.where')}."
            )
        x = np.full((len(names), len(grid), readings.shape[1]), np.nan)
        x[cell[rows], step] = readings[rows]
        group = None if self.group is None else self._groups_of_cells(cell, firsts, names)
        x, seconds = timed(self.source, None if times is None else grid, unit, x)
        columns = self._unused_columns(cell)
        return dose_cells(
            values[firsts], self.dose.label, x, seconds, group, (), self.source.decimal, columns
        )

    def _unused_columns(self, cell: Integers) -> dict[str, Integers]:
        """Each cell's level in the other columns that could name its well. `cell` has each row's cell."""
        if self.group is not None:
            return {}
        series = {parts[0] for each in self.response if (parts := heading_parts(each.name))}
        found = {}
        for column in self.contents.variables:
            parts = heading_parts(column.name)
            if (
                column in (self.dose, *self.response)
                or column.size != len(cell)
                or (parts and parts[0] in series)
            ):
                continue
            values = self._column(column)
            if values.dtype.kind == "f" and (values[np.isfinite(values)] % 1).any():
                continue  # a measurement
            codes = encode_labels(values)[0]
            # A label may be written on just one of its cell's rows.
            levels = np.full(cell.max() + 1, -1)
            np.maximum.at(levels, cell[cell >= 0], codes[cell >= 0])
            changes = (cell >= 0) & (codes >= 0) & (codes != levels[cell])
            if not changes.any() and 1 < len(np.unique(levels)) < len(levels):
                found[column.name] = levels + 1
        return found

    def _groups_of_cells(self, cell: Integers, firsts: Integers, names: Sequence[str]) -> NDArray[Any]:
        assert self.group is not None
        codes = encode_labels(self.group)[0]
        if (moves := (cell >= 0) & (codes >= 0) & (codes != codes[firsts][cell])).any():
            raise MlpwsError(
                f"The cell {quoted(names[cell[moves.argmax()]])} lies in several groups; add the columns of "
                f"{Option('dataset.group')} to {Option('dataset.trial')}."
            )
        return self.group[firsts]

    def _places_of_columns(self) -> tuple[Integers, Floats | None, str | None]:
        """`[time, feature]`: which column holds each reading; and their times and unit, where the headings say."""
        parts, series = [heading_parts(each.name) for each in self.response], dict[str, dict[float, int]]()
        for place, part in enumerate(parts):
            if part and self.contents.kind == "table":
                series.setdefault(part[0], {})[part[1]] = place
        times = sorted(next(iter(series.values()), {}))
        if len(times) * len(series) != len(parts) or any(sorted(each) != times for each in series.values()):
            return np.arange(len(parts))[:, None], None, None
        # A lone letter before the number, as in s1 or h2, is a name and no unit.
        words = re.findall(r"[^\W\d_]{2,}|(?<=\*)\s*[sh]\b", next(iter(series)))
        unit = next(filter(None, map(time_unit, words)), None)
        places = np.array([[each[time] for each in series.values()] for time in times])
        return places, np.array(times), None if unit == "samples" else unit

    def _times(self, time: Variable) -> tuple[Floats, str | None]:
        times, unit = read_times(time, self._column(time), self.source.decimal)
        return np.asarray(times), unit

    def _readings(self) -> Floats:
        return np.column_stack(
            [to_floats(self._column(v), v.label, self.source.decimal) for v in self.response]
        )

    def _column(self, variable: Variable) -> NDArray[Any]:
        return np.ravel(self.contents.load(variable))


def _needs_dose_as_key(cell: Integers, dose: Integers, times: Floats | None) -> bool:
    """Whether the cells are numbered anew for each dose."""
    if times is None or len(np.unique(np.c_[cell, times], axis=0)) > 0.75 * len(cell):
        return False
    return len(np.unique(np.c_[cell, times, dose], axis=0)) == len(cell)


def _steps(cell: Integers, times: Floats | None) -> tuple[Integers, Floats]:
    """Each row's step, and the time of each step. The rows of a cell lie together."""
    if times is None:
        step = np.arange(len(cell)) - np.searchsorted(cell, cell)
        return step, np.arange(step.max() + 1.0)
    grid, step = np.unique(times, return_inverse=True)
    if len(grid) <= 1.5 * np.bincount(cell).max():
        return step, grid
    # Each field of view has time stamps of its own, which must not tell the doses apart.
    starts = np.full(cell.max() + 1, np.inf)
    np.minimum.at(starts, cell, times)
    order, ages = np.lexsort((times, cell)), times - starts[cell]
    gaps = np.diff(times[order])[np.diff(cell[order]) == 0]
    interval = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    is_one_session = np.ptp(times) <= 1.5 * ages.max()
    offsets = np.floor((starts[cell] - times.min()) / interval + 0.01) if is_one_session else 0
    step = (np.round(ages / interval) + offsets).astype(np.int64)
    limits.check_size("The column of times", int(step.max()), limits.MAX_STEPS, "steps")
    return step, interval * np.arange(step.max() + 1.0)
