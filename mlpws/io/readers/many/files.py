"""Reading many signals from a file, or from a DataFrame in its place."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.many_signals import ManySignals
from mlpws.core.options import Option
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable, as_list
from mlpws.io.readers.files.curation import curated
from mlpws.io.readers.files.sampled import saved_row_numbers, stamps_of_rows
from mlpws.io.readers.files.stored_step import with_stored_step
from mlpws.io.readers.files.variables import load_series, with_side_files
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.keys import idle_key, refuse_keys, require_heeded
from mlpws.io.readers.many.assembling import Sampled, Wanted, assembled, by_name, shared_stamps
from mlpws.io.readers.signals.layout import AXES, ONE_RECORDING
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.spikes.events import find_events, overlapping_trials, read_as_signal, read_events
from mlpws.io.readers.tables.columns import load_columns
from mlpws.io.readers.tables.rows import joined, picked
from mlpws.settings.datasets import File, Spikes

_NO_STIMULUS = "no signal is a stimulus here"


def read_signals_file(source: File, names: Sequence[str] | None, frame: Any = None) -> ManySignals:
    """Read the columns or arrays with these `names`. Without any, read all but the times, trials and covariates."""
    for key in ("stimulus", "response"):
        if getattr(source, key) != File.model_fields[key].default:
            raise idle_key(key, f"{Option('task.signals')} names the signals")
    refuse_keys(source, ["stimulus_path", "transform", "cells", "group", "repeat_path"], _NO_STIMULUS)
    source = with_stored_step(source)
    hints = replace(Hints.of(source), names=(*(names or ()), *(source.given or ())))
    with ExitStack() as stack:
        if frame is None:
            contents = stack.enter_context(open_contents(source.path, hints))
        else:
            from mlpws.io.readers.formats.dataframe import frame_contents  # which loads pandas

            contents = frame_contents(frame)
        require_heeded(source, [contents])
        if source.where:
            contents = picked(contents, source.where)
        return _read(contents, source, names)


def _read(contents: Contents, source: File, names: Sequence[str] | None) -> ManySignals:
    given = contents.select(source.given or (), "given")
    named = contents.select(names or (), "signals")
    beside = [*named, *given]
    time = contents.detect(source.time, "time", TIME_NAMES, beside) if contents.kind != "series" else None
    if isinstance(source.trial, tuple):
        trial: Variable | None = joined(contents, source.trial, "trial")
    else:
        trial = contents.detect(source.trial, "trial", TRIAL_NAMES, beside)
    keys = [*(source.where or ()), *(source.trial if isinstance(source.trial, tuple) else ())]
    others = {time, trial, *given, *contents.select(keys, "where")}
    chosen = named or [each for each in contents.variables if each.size > 1 and not each.axis]
    chosen, findings = curated([each for each in chosen if each not in others], source.quality)
    trains = [each for each in chosen if each.is_events]
    variables = [each for each in (*chosen, *given) if each not in trains]
    if not chosen:
        raise MlpwsError(f"{contents.file} shows no signals; {contents.naming_remedy('signals')}.")
    sampled = None
    if any(each.clock for each in variables):
        sampled = _with_own_clocks(contents, variables, source)
    elif variables:
        if not named and len({each.size for each in variables}) > 1:
            raise MlpwsError(
                f"The arrays in {contents.file} differ in size; {contents.naming_remedy('signals')}."
            )
        sampled = _with_one_clock(contents, variables, time, trial, source)
    events = read_as_signal(contents, trains, source)[0] if trains else None
    if events:
        labels = [name for each in trains for name in _names(each, len(each.cell_names) or 1)]
        events = replace(
            events, cells=[replace(cell, name=name) for cell, name in zip(events.cells, labels, strict=True)]
        )
    covariates = [name for name in (sampled.vectors if sampled else ()) if _is_part(name, given)]
    found = assembled(sampled, events, Wanted(source.dt, covariates, source.trials, source.epochs))
    return replace(found, findings=(*contents.findings, *findings, *found.findings))


def _is_part(name: str, variables: Sequence[Variable]) -> bool:
    return any(name == each.name or name.rpartition("/")[0] == each.name for each in variables)


def _names(variable: Variable, count: int) -> list[str]:
    """Name the features of a variable as its own software does, or else by their numbers from 1."""
    if count == 1:
        return [variable.name]
    cells = variable.cell_names if len(variable.cell_names) == count else range(1, count + 1)
    return [f"{variable.name}/{cell}" for cell in cells]


def _vectors(variables: Sequence[Variable], signals: Sequence[Signal]) -> dict[str, Any]:
    return by_name(
        [
            (name, np.ascontiguousarray(column))
            for variable, signal in zip(variables, signals, strict=True)
            for name, column in zip(_names(variable, len(signal.labels)), signal.values.T, strict=True)
        ]
    )


def _with_own_clocks(contents: Contents, variables: Sequence[Variable], source: File) -> Sampled:
    series, findings = load_series([(contents, each) for each in variables], source.layout)
    stamps = shared_stamps(series)
    return Sampled(
        _vectors(variables, [each.signal for each in series]), series[0].signal.trials, stamps, findings
    )


def _with_one_clock(
    contents: Contents,
    variables: Sequence[Variable],
    time: Variable | None,
    trial: Variable | None,
    source: File,
) -> Sampled:
    """Read columns or arrays that share their rows. Unless a layout says otherwise, a matrix is `[time, signal]`."""
    if not (source.layout or contents.is_table):
        first = contents.load(variables[0])
        axes = as_list(first)[0].squeeze().ndim + isinstance(first, list)
        if axes == 2 and not isinstance(first, list) and len(first) < first.shape[1]:
            raise MlpwsError(
                f"{variables[0].label} has shape {first.shape}, so time may be its second axis; name the axes with "
                f"{Option('dataset.layout')}, such as [feature,time] or [trial,time]."
            )
        source = source.model_copy(update={"layout": {2: ONE_RECORDING, 3: AXES}.get(axes)})
    row_numbers = saved_row_numbers(contents, time, variables, source)
    columns = load_columns(contents, [[each] for each in variables], time or row_numbers, trial, source)
    stamps = stamps_of_rows(columns, time, row_numbers, contents.file, source)
    return Sampled(_vectors(variables, columns.signals), columns.signals[0].trials, stamps, columns.findings)


def read_spikes_file(source: Spikes) -> ManySignals:
    """Read the event times of several cells, as counts in bins of `dataset.dt`."""
    keys = ["stimulus", "stimulus_path", "stimulus_dt", "stimulus_sheet", "stimulus_time_unit", "transform"]
    refuse_keys(source, keys, _NO_STIMULUS)
    refuse_keys(source, ["given", "time", "layout"], "only event times are read")
    hints = replace(Hints.of(source), names=source.response or ())
    with ExitStack() as stack:
        contents = with_side_files(
            stack.enter_context(open_contents(source.path, hints)), [source.cell], hints, stack
        )
        require_heeded(source, [contents])
        found = find_events(contents, source, holds_stimulus=False)
        times, curation = curated(found.times, source.quality)
        found = replace(found, times=times)
        if names := overlapping_trials(contents, found, source):
            trials = TrialSpans(np.ones(len(names), int), names)
        else:
            found, trials = replace(found, trial=None), TrialSpans.single(1)
        events = read_events(contents, found, trials, source)
    events = replace(events, findings=[*curation, *events.findings])
    return assembled(None, events, Wanted(source.dt, (), source.trials, source.epochs))
