"""A stimulus with one value a trial, from a file: a wide table has a row for each cell, a long one for each reading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.core.dose_cells import DoseCells, dose_name
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.stray_times import refuse_stray_reading
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses.arrays import dose_cells, doses_in_arrays
from mlpws.io.readers.doses.layout import cells_or_steps, rows_are_cells
from mlpws.io.readers.doses.steps import steps_of_rows
from mlpws.io.readers.doses.times import Timed, timed
from mlpws.io.readers.doses.tracker_names import DOSE, SPOT_TIME, counts_frames, is_called
from mlpws.io.readers.doses.values import MOST_DOSES, encoded, has_labels, recurs
from mlpws.io.readers.keys import refuse_keys, require_heeded
from mlpws.io.readers.parsing.headings import parsed_headings, places_in_time
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.parsing.times import read_times
from mlpws.io.readers.signals.trials import encode_labels
from mlpws.io.readers.tables.rows import joined
from mlpws.io.readers.wording import quoted
from mlpws.settings.datasets import File

_STEADY_SHARE = 0.9  # of the trials; if so many keep one value, the others are faults
_ROWS = "trial", "time"
_OF_RECORDINGS = "given", "stimulus_path", "trials", "epochs", "cells"


def doses_in_file(contents: Contents, source: File, family: Integers | None = None) -> DoseCells | None:
    """None unless the stimulus has one value a trial. The rows of related cells share a number in `family`."""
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
    if contents.is_table:
        cells = _in_table(contents, source, stimulus, response, group, family)
    else:
        cells = _in_arrays(contents, source, stimulus, response, group)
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
    contents: Contents,
    source: File,
    stimulus: list[Variable],
    response: list[Variable],
    group: Any,
    family: Integers | None,
) -> DoseCells | None:
    is_told = source.layout == _ROWS
    if source.layout and not is_told:
        return None
    if not all(_has_few_values(contents, each) for each in stimulus) and not (is_told and len(stimulus) == 1):
        return None
    dose = joined(contents, [each.name for each in stimulus], "stimulus")
    table = _Table(contents, source, dose, response, group, family)
    time = contents.detect(source.time, "time", TIME_NAMES, [*stimulus, *response])
    trial = contents.detect(source.trial_column, "trial", TRIAL_NAMES, [*stimulus, *response])
    repeats = trial is not None and _distinct(contents, trial) < trial.size
    is_snapshot = time is not None and not repeats and _distinct(contents, time) == 1
    are_times = len(response) > 1 and (time is None or all(parsed_headings([each.name for each in response])))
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


@dataclass(frozen=True)
class _Table:
    contents: Contents
    source: File
    dose: Variable
    response: Sequence[Variable]
    group: NDArray[Any] | None
    family: Integers | None  # [row]

    def wide(self, is_sure: bool) -> DoseCells | None:
        values, readings = self._column(self.dose), self._readings()
        stated = (
            places_in_time([each.name for each in self.response]) if self.contents.kind == "table" else None
        )
        places, times, unit = stated or (np.arange(len(self.response))[:, None], None, None)
        # Headings that state times leave no doubt.
        is_sure = is_sure or (bool(unit or self.source.time_unit) and times is not None and len(times) > 1)
        if not is_sure:
            is_called_dose = is_called(DOSE, self.dose)
            if not rows_are_cells(
                to_floats(values, self.dose.label, self.source.decimal),
                readings,
                is_called_dose and not self.source.dt,
            ):
                return None
            if not is_called_dose:
                raise cells_or_steps(*readings.shape)
        x, seconds = timed(self.source, times, unit, readings[:, places])
        columns = self._unused_columns(np.arange(len(values)))
        return dose_cells(values, self.dose.label, x, seconds, self.group, self.source.decimal, columns)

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
        if time is not None and times is not None:
            refuse_stray_reading(times, cell, rows, time.label)
        is_one_clock = time is not None and (counts_frames(time) or is_called(SPOT_TIME, time))
        step, grid = steps_of_rows(
            cell[rows], dose[firsts][cell[rows]], None if times is None else times[rows], is_one_clock
        )
        limits.check_size("The table of cells", len(names) * len(grid), limits.MAX_VALUES, "values")
        slots, counts = np.unique(cell[rows] * len(grid) + step, return_counts=True)
        if counts.max() > 1:
            raise MlpwsError(
                f"The cell {quoted(names[slots[counts.argmax()] // len(grid)])} has several readings at one time; give "
                f"{Option('dataset.trial')} all the columns that tell cells apart, pick rows with "
                f"{Option('dataset.where')}, or call its column 'track' if daughters keep their mother's label."
            )
        x = np.full((len(names), len(grid), readings.shape[1]), np.nan)
        x[cell[rows], step] = readings[rows]
        group = None if self.group is None else self._groups_of_cells(cell, firsts, names)
        x, seconds = timed(self.source, None if times is None else grid, unit, x)
        columns = self._unused_columns(cell)
        families = None if self.family is None else self.family[firsts]
        return dose_cells(
            values[firsts], self.dose.label, x, seconds, group, self.source.decimal, columns, families
        )

    def _unused_columns(self, cell: Integers) -> dict[str, Integers]:
        """Each cell's level in the other columns that could name its well. `cell` has each row's cell."""
        if self.group is not None:
            return {}
        headings = dict(
            zip(
                self.contents.variables,
                parsed_headings([each.name for each in self.contents.variables]),
                strict=True,
            )
        )
        series = {heading.series for each in self.response if (heading := headings.get(each))}
        found = {}
        for column, heading in headings.items():
            if (
                column in (self.dose, *self.response)
                or column.size != len(cell)
                or (heading and heading.series in series)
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
