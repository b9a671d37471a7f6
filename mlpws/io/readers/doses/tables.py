"""Deciding whether a file holds a stimulus with one value a trial, and in which form."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.dose_cells import DoseCells
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses.arrays import doses_in_arrays
from mlpws.io.readers.doses.table_cells import DoseTable
from mlpws.io.readers.doses.times import Timed, timed
from mlpws.io.readers.doses.values import MOST_DOSES, has_labels
from mlpws.io.readers.keys import refuse_keys, require_heeded
from mlpws.io.readers.parsing.headings import parsed_headings
from mlpws.io.readers.parsing.times import load_times
from mlpws.io.readers.signals.layout import flatten_vector
from mlpws.io.readers.tables.rows import joined
from mlpws.settings.datasets import File

_ROWS = "trial", "time"  # the layout that says that each row is a cell
_OF_RECORDINGS = "stimulus_path", "trials", "epochs", "cells"  # keys that doses cannot have


def doses_in_file(contents: Contents, source: File, family: Integers | None = None) -> DoseCells | None:
    """Return the cells, or None unless the stimulus has one value a trial.

    The rows of related cells share a number in `family`.
    """
    if others := [key for key in _OF_RECORDINGS if getattr(source, key)]:
        if contents.is_table and source.layout == _ROWS:
            raise MlpwsError(
                f"{Option(f'dataset.{others[0]}')} does not work with a table of doses; leave it out."
            )
        return None
    if contents.kind == "series" or "trial" not in (source.layout or _ROWS):
        return None
    if not contents.is_table and not all(map(contents.has, (*source.stimulus, *source.response))):
        return None
    stimulus = contents.select_signal(source.stimulus, "stimulus")
    response = contents.select_signal(source.response, "response")
    if any(each.clock or each.is_events or each.is_one_recording for each in (*stimulus, *response)):
        return None
    # Times, trials and covariates that lie in files of their own belong to a recording.
    names = source.time, source.trial_column, *(name for name in source.given or () if "*" not in name)
    if not all(contents.has(name) for name in names if name):
        return None
    group = contents.load_column(joined(contents, source.group, "group")) if source.group else None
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

    def timer(readings: Floats) -> Timed:
        if time is None:
            return timed(source, None, None, readings)
        times, unit = load_times(contents, time, source.decimal)
        if len(times) == readings[..., 0].size:
            times = np.reshape(times, readings.shape[:2])[0]
        if len(times) != readings.shape[1] or not (np.diff(times) > 0).all():
            raise MlpwsError(
                f"{time.label} does not hold a rising time for each of the {readings.shape[1]} readings of a cell; "
                f"correct it, or set {Option('dataset.time', False)}."
            )
        return timed(source, times, unit, readings)

    given = {each.label: contents.load(each) for each in contents.select(source.given or (), "given")}
    for label, values in given.items():
        if isinstance(values, np.ndarray):
            given[label] = flatten_vector(values)
    return doses_in_arrays(s, x, timer, source.layout, group, given)


def _in_table(
    contents: Contents,
    source: File,
    stimulus: list[Variable],
    response: list[Variable],
    group: Any,
    family: Integers | None,
) -> DoseCells | None:
    """Return the cells of a table, which is long if a trial has several rows, and otherwise wide."""
    is_told = source.layout == _ROWS
    if source.layout and not is_told:
        return None
    if not all(_has_few_values(contents, each) for each in stimulus) and not (is_told and len(stimulus) == 1):
        return None
    dose = joined(contents, [each.name for each in stimulus], "stimulus")
    table = DoseTable(contents, source, dose, response, group, family)
    time = contents.detect(source.time, "time", TIME_NAMES, [*stimulus, *response])
    trial = contents.detect(source.trial_column, "trial", TRIAL_NAMES, [*stimulus, *response])
    repeats = trial is not None and _distinct(contents, trial) < trial.size
    is_snapshot = time is not None and not repeats and _distinct(contents, time) == 1
    are_times = len(response) > 1 and (time is None or all(parsed_headings([each.name for each in response])))
    if is_snapshot or (is_told and are_times and not source.time):
        if trial and repeats and source.trial:
            raise MlpwsError(
                f"Several rows have the same {trial.label}, though each row should be a cell; give "
                f"{Option('dataset.trial')} all the columns that tell cells apart, or leave {Option('dataset.layout')} "
                "out if each row is a reading."
            )
        return table.wide(is_sure=True)
    has_words = any(has_labels(contents.load_column(each)) for each in stimulus)
    if trial and repeats:
        return table.long(trial, time, is_sure=is_told or has_words)
    is_sure = is_told or group is not None or has_words
    if time and is_sure:
        raise MlpwsError(
            f"{contents.file} has a row for each reading of a dose, so say which cell each is of with "
            f"{Option('dataset.trial')}; or set {Option('dataset.time', False)} if each row is a cell."
        )
    return None if time or (len(stimulus) > 1 and not is_sure) else table.wide(is_sure)


def _distinct(contents: Contents, column: Variable) -> int:
    return len(contents.load_labels(column).names)


def _has_few_values(contents: Contents, column: Variable) -> bool:
    """Say, from its first rows alone, whether a column could hold doses, each spelt in a few ways."""
    return len(set(contents.load_column(column)[:20_000].astype(str).tolist())) <= 4 * MOST_DOSES
