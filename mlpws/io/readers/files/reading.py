"""Reading a file or a DataFrame as what it holds: cells with doses, or a recording in time."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from mlpws.core.dose_cells import DoseCells
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.contents import TIME_NAMES, Contents
from mlpws.io.readers.doses.layout import refuse_cells_as_steps
from mlpws.io.readers.doses.long_tables import with_time_and_tracks
from mlpws.io.readers.doses.tables import doses_in_file
from mlpws.io.readers.doses.tracks import Tracked
from mlpws.io.readers.files.trial_columns import read_with_trial_values
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.parsing.names import folded_stem
from mlpws.io.readers.tables.rows import joined, picked
from mlpws.io.readers.wording import quoted
from mlpws.settings.datasets import File


def read_table(source: File, frame: Any = None) -> Recording | DoseCells:
    """Read what `dataset=file` names, as doses if it holds such. A DataFrame, `frame`, stands in for the file."""
    names = (*(() if source.stimulus_path else source.stimulus), *source.response, *(source.given or ()))
    with ExitStack() as stack:
        if frame is None:
            contents = stack.enter_context(open_contents(source.path, replace(Hints.of(source), names=names)))
        else:
            from mlpws.io.readers.formats.dataframe import frame_contents  # which loads pandas

            contents = frame_contents(frame)
        if source.where:
            contents = picked(contents, source.where)
        table = with_time_and_tracks(contents, source)
        if cells := _doses_in(table):
            return cells
        contents, source = _with_one_key(table.contents, table.source)
        recording = read_with_trial_values(contents, source)
        has_clock = contents.kind == "series" or source.time or source.sample_rate or _has_times(contents)
        if source.layout or has_clock:
            recording = replace(recording, are_axes_stated=True)
        refuse_cells_as_steps(recording)
        return recording


def labels_in(source: File, column: str, key: str) -> list[str]:
    """Return the labels that a column has in the rows which `where` picks. The user named that column by `key`."""
    with open_contents(source.path, replace(Hints.of(source), names=(column,))) as contents:
        if source.where:
            contents = picked(contents, source.where)
        if not (contents.is_table and contents.has(column)):
            raise MlpwsError(f"{contents.file} has no column {quoted(column)}; correct {Option(key)}.")
        return list(contents.load_labels(contents.find(column, "where")).names)


def _has_times(contents: Contents) -> bool:
    return any(each.clock or folded_stem(each.name) in TIME_NAMES for each in contents.variables)


def doses_if_any(contents: Contents, source: File) -> DoseCells | None:
    """Return the cells of an open file, or None unless its stimulus has one value a trial."""
    return _doses_in(with_time_and_tracks(contents, source))


def _doses_in(table: Tracked) -> DoseCells | None:
    table = table.with_ancestors()
    return doses_in_file(*_with_one_key(table.contents, table.source), table.family)


def _with_one_key(contents: Contents, source: File) -> tuple[Contents, File]:
    """Return the table and its keys, with the columns that `dataset.trial` lists joined into one."""
    if not isinstance(source.trial, tuple):
        return contents, source
    key = joined(contents, source.trial, "trial")
    variables = list(dict.fromkeys([*contents.variables, key]))
    return replace(contents, variables=variables), source.model_copy(update={"trial": key.name})
