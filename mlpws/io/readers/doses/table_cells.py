"""Gathering the readings of each cell from a table: from one row if it is wide, and from many if it is long."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.core.dose_cells import Dose, DoseCells, dose_name
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.stray_times import refuse_stray_reading
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.doses.arrays import dose_cells
from mlpws.io.readers.doses.layout import cells_or_steps, rows_are_cells
from mlpws.io.readers.doses.steps import steps_of_rows
from mlpws.io.readers.doses.times import timed
from mlpws.io.readers.doses.tracker_names import DOSE, SPOT_TIME, counts_frames, is_called
from mlpws.io.readers.doses.values import encoded, recurs
from mlpws.io.readers.parsing.headings import parsed_headings, places_in_time
from mlpws.io.readers.parsing.labels import Labels, encode_labels, once_for_each
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.parsing.times import load_times
from mlpws.io.readers.wording import quoted
from mlpws.settings.datasets import File

_STEADY_SHARE = 0.9  # of the trials; if so many keep one value, the others are faults


@dataclass(frozen=True)
class DoseTable:
    """A table whose stimulus may be a dose.

    `wide` and `long` return None if it seems to be a stimulus in time, unless the caller `is_sure` that it is not.
    """

    contents: Contents
    source: File
    dose: Variable
    response: Sequence[Variable]
    group: NDArray[Any] | None  # [row]; the label of the well or the like
    family: Integers | None  # [row]; related cells share a number

    def wide(self, is_sure: bool) -> DoseCells | None:
        """Read each row as a cell, whose readings are in the order of the times in their headings, or as listed."""
        values = self.contents.load_column(self.dose)
        readings = self._readings(self.response)
        stated = None
        if self.contents.kind == "table":
            stated = places_in_time([each.name for each in self.response])
        places, times, unit = stated or (np.arange(len(self.response))[:, None], None, None)
        # Headings that state times leave no doubt.
        is_sure = is_sure or (bool(unit or self.source.time_unit) and times is not None and len(times) > 1)
        if not is_sure:
            is_called_dose = is_called(DOSE, self.dose)
            numbers = to_floats(values, self.dose.label, self.source.decimal)
            if not rows_are_cells(numbers, readings, is_called_dose and not self.source.dt):
                return None
            if not is_called_dose:
                raise cells_or_steps(*readings.shape)
        x, seconds = timed(self.source, times, unit, readings[:, places])
        columns = self._unused_columns(np.arange(len(values)))
        given = {each.label: self.contents.load_column(each) for each in self._given}
        return dose_cells(
            values, self.dose.label, x, seconds, self.group, self.source.decimal, columns, given=given
        )

    def long(self, trial: Variable, time: Variable | None, is_sure: bool) -> DoseCells | None:
        """Read each row as one reading of the cell that the column `trial` names."""
        values = self.contents.load_column(self.dose)
        cells = self.contents.load_labels(trial)
        cell, names = cells
        dose, doses = encoded(values, self.dose.label, self.source.decimal)
        rows = np.flatnonzero(cell >= 0)
        rows = rows[np.argsort(cell[rows], kind="stable")]
        # The first row of each cell that has a dose, which may be written on just one of them.
        firsts = rows[np.lexsort((dose[rows] < 0, cell[rows]))][np.unique(cell[rows], return_index=True)[1]]
        changes = rows[(dose[rows] != dose[firsts][cell[rows]]) & (dose[rows] >= 0)]
        times, unit = (None, None) if time is None else load_times(self.contents, time, self.source.decimal)
        is_steady = len(np.unique(cell[changes])) <= (1 - _STEADY_SHARE) * len(names) and recurs(dose[firsts])
        if len(changes) and (is_sure or is_steady or _needs_dose_as_key(cell, dose, times)):
            row = changes[0]
            raise self._dose_changes(names[cell[row]], doses[dose[firsts[cell[row]]]], doses[dose[row]])
        if not (is_sure or is_steady):
            return None

        given, in_time = self._covariates_of_cells(cell)
        readings, grid = self._readings_of_cells(
            cells, dose[firsts], rows, time, times, [*self.response, *in_time]
        )
        x, covariates = np.split(readings, [len(self.response)], axis=2)
        given |= {each.label: covariates[..., [place]] for place, each in enumerate(in_time)}
        group = None if self.group is None else _groups_of_cells(self.group, cells, firsts)
        x, seconds = timed(self.source, None if times is None else grid, unit, x)
        columns = self._unused_columns(cell)
        families = None if self.family is None else self.family[firsts]
        return dose_cells(
            values[firsts], self.dose.label, x, seconds, group, self.source.decimal, columns, families, given
        )

    @property
    def _given(self) -> list[Variable]:
        return self.contents.select(self.source.given or (), "given")

    def _covariates_of_cells(self, cell: Integers) -> tuple[dict[str, NDArray[Any]], list[Variable]]:
        """Return the covariates that keep one value in each cell, and the columns of those that change in time."""
        steady, in_time = {}, []
        for column in self._given:
            values = once_for_each(self.contents.load_column(column), cell)
            if values is None:
                in_time.append(column)
            else:
                steady[column.label] = values
        return steady, in_time

    def _dose_changes(self, cell: str, first: Dose, later: Dose) -> MlpwsError:
        return MlpwsError(
            f"The dose {self.dose.label} changes within the cell {quoted(cell)}, from "
            f"{dose_name(first)} to {dose_name(later)}; correct it, or give {Option('dataset.trial')} "
            "all the columns that tell cells apart. If the stimulus does change in time, give it as numbers and "
            f"set {Option('dataset.layout', ['time', 'feature'])}."
        )

    def _readings(self, columns: Sequence[Variable]) -> Floats:
        """Return some columns as `[row, column]`."""
        decimal = self.source.decimal
        return np.column_stack(
            [to_floats(self.contents.load_column(each), each.label, decimal) for each in columns]
        )

    def _readings_of_cells(
        self,
        cells: Labels,
        dose: Integers,
        rows: Integers,
        time: Variable | None,
        times: Floats | None,
        columns: Sequence[Variable],
    ) -> tuple[Floats, Floats]:
        """Return some `columns` of a long table as `[cell, time, feature]`, and the time of each step.

        `dose` has each cell's dose, and the `rows` lie cell by cell. `times` are the values of the column `time`.
        """
        cell, names = cells
        readings = self._readings(columns)
        is_placed = cell >= 0
        if times is not None:
            is_placed &= np.isfinite(times)
        if (stray := ~is_placed & np.isfinite(readings).any(axis=1)).any():
            raise MlpwsError(
                f"The reading in data row {stray.argmax() + 1} has no cell or no time; fill that in."
            )
        rows = rows[is_placed[rows]]
        if time is not None and times is not None:
            refuse_stray_reading(times, cell, rows, time.label)
        is_one_clock = time is not None and (counts_frames(time) or is_called(SPOT_TIME, time))
        step, grid = steps_of_rows(
            cell[rows], dose[cell[rows]], None if times is None else times[rows], is_one_clock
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
        return x, grid

    def _unused_columns(self, cell: Integers) -> dict[str, Integers]:
        """Return each cell's level in the other columns that could name its well. `cell` has each row's cell."""
        if self.group is not None:
            return {}
        columns = self.contents.variables
        headings = dict(zip(columns, parsed_headings([each.name for each in columns]), strict=True))
        series = {heading.series for each in self.response if (heading := headings.get(each))}
        found, given = {}, self._given
        for column, heading in headings.items():
            is_reading = column in self.response or (heading and heading.series in series)
            if column is self.dose or column in given or is_reading or column.size != len(cell):
                continue
            values = self.contents.load_column(column)
            if values.dtype.kind == "f" and (values[np.isfinite(values)] % 1).any():
                continue  # a measurement
            codes = encode_labels(values).codes
            # A label may be written on just one of its cell's rows.
            levels = np.full(cell.max() + 1, -1)
            np.maximum.at(levels, cell[cell >= 0], codes[cell >= 0])
            changes = (cell >= 0) & (codes >= 0) & (codes != levels[cell])
            if not changes.any() and 1 < len(np.unique(levels)) < len(levels):
                found[column.name] = levels + 1
        return found


def _groups_of_cells(group: NDArray[Any], cells: Labels, firsts: Integers) -> NDArray[Any]:
    """Return the group in the row `firsts` of each cell, and refuse a cell whose other rows name another."""
    cell, names = cells
    codes = encode_labels(group).codes
    if (differs := (cell >= 0) & (codes >= 0) & (codes != codes[firsts][cell])).any():
        raise MlpwsError(
            f"The cell {quoted(names[cell[differs.argmax()]])} lies in several groups; add the columns of "
            f"{Option('dataset.group')} to {Option('dataset.trial')}."
        )
    return group[firsts]


def _needs_dose_as_key(cell: Integers, dose: Integers, times: Floats | None) -> bool:
    """Say whether the cells are numbered anew for each dose."""
    if times is None or len(np.unique(np.c_[cell, times], axis=0)) > 0.75 * len(cell):
        return False
    return len(np.unique(np.c_[cell, times, dose], axis=0)) == len(cell)
