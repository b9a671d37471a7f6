"""Reading sampled signals that each bring a clock of their own, or borrow one.

Throughout, `contents` is the file of the response, and `played` that of the stimulus, which is often the same.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.wording import counted
from mlpws.io.readers.clocks.clock import has_no_step
from mlpws.io.readers.clocks.events import Events
from mlpws.io.readers.clocks.one_clock import on_one_clock
from mlpws.io.readers.clocks.series import Series
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.files.variables import chosen_sweeps, load_series, trial_spans
from mlpws.io.readers.keys import idle_key, refuse_keys
from mlpws.io.readers.parsing.times import agreed_unit, read_times, seconds_in, unit_or_samples
from mlpws.io.readers.signals.selection import in_trials, outside, positions
from mlpws.io.readers.signals.trials import TrialSpans
from mlpws.io.readers.spikes.events import read_as_signal
from mlpws.settings.sources import FileSource

Groups = Sequence[Sequence[Variable]]  # the stimulus, the response and any covariates


class _TimeColumn(NamedTuple):
    variable: Variable
    times: Floats
    unit: str | None  # as the file states it


def change_apart(contents: Contents, played: Contents, source: FileSource) -> bool:
    """Say whether two files each list the times at which their own values change."""
    if played is contents or not source.dt or source.time is not None:
        return False
    ours = _time_column(contents, source)
    theirs = _time_column(played, source)
    if ours is None or theirs is None or np.array_equal(ours.times, theirs.times):
        return False
    return any(has_no_step(each.times, TrialSpans.single(len(each.times))) for each in (ours, theirs))


def with_own_clocks(contents: Contents, played: Contents, groups: Groups, source: FileSource) -> Recording:
    """Read the signals with their clocks, and put them onto the steps of the response."""
    located = [(played, each) for each in groups[0]]
    located += [(contents, each) for group in groups[1:] for each in group]
    sampled = [(file, each) for file, each in located if not each.is_events]
    response_place = [each for _, each in sampled].index(groups[1][0])
    clocks = _clocks(sampled, response_place, source, has_events=len(sampled) < len(located))
    loaded, noticed = load_series(
        [(file, replace(each, clock=clock)) for (file, each), clock in zip(sampled, clocks, strict=True)],
        source.layout,
    )
    response = loaded[response_place]

    signals: list[Series | Events] = []
    series = iter(loaded)
    for file, each in located:
        if each.is_events:
            signals.append(_events_in_sweeps(file, each, response, source))
        else:
            signals.append(chosen_sweeps(next(series).repeated_like(response), source.trials))
    in_order = iter(signals)
    recording = on_one_clock(
        [[next(in_order) for _ in group] for group in groups], source.dt, source.transform
    )
    recording = replace(recording, findings=(*noticed, *recording.findings))

    chosen = chosen_sweeps(response, source.trials)
    if source.sample_rate and not any(_counts_samples(file, each, source) for file, each in located):
        key = f"The step of {Option('dataset.sample_rate')}"
        chosen.clock().agreed_dt(1, 1 / source.sample_rate, response.label, key)
    invalid = contents.unobserved
    if played is not contents:
        invalid = np.vstack([invalid, played.unobserved])
    recording = outside(recording, invalid)
    return in_trials(
        recording, trial_spans(contents, source.trial), source.trials, chosen.signal.trials.names
    )


def _counts_samples(contents: Contents, variable: Variable, source: FileSource) -> bool:
    """Say whether the times of a signal count samples, and so use `dataset.sample_rate`."""
    if variable.is_events:
        stated = variable.stated_unit
    elif not variable.clock and (column := _time_column(contents, source)):
        stated = column.unit
    else:
        return False
    return (stated or source.time_unit) in (None, "samples")


def _clocks(
    sampled: Sequence[tuple[Contents, Variable]], response_place: int, source: FileSource, has_events: bool
) -> list[Variable]:
    """Return the clock of each signal: its own, or else its file's column of times.

    A bare array is taken as sampled with the response, or with any other signal that has a clock.
    """
    own = [each.clock or _column_of_times(file, source) for file, each in sampled]
    files = [file for file, _ in sampled]
    if all(each.clock is clock for (_, each), clock in zip(sampled, own, strict=True)):
        # No file has a column of times to which these keys could apply, but they may repeat what a file states.
        reason = "the signals bring their own clocks"
        is_stated = any(file.is_numbered and file.variables[0].name == source.time for file in files)
        if source.time is not None and not is_stated and (source.time or all(own)):
            raise idle_key("time", reason)
        if not has_events and source.time_unit not in (None, *(file.clock_unit for file in files)):
            raise idle_key("time_unit", reason)
    response_file, response = sampled[response_place]
    if response_file.kind != "series":
        refuse_keys(
            source, ["trial"], "beside a signal with its own clock, the trials are that signal's sweeps"
        )
    if shared := own[response_place] or next(filter(None, own), None):
        return [clock or replace(shared, rate=None) for clock in own]
    rate = source.sample_rate
    if not rate and source.dt:
        rate = 1 / source.dt
    if not rate or response_file.detect(source.trial, "trial", TRIAL_NAMES):
        raise MlpwsError(
            f"Event times need a response on the same clock, and {response.label} has none; name its times with "
            f"{Option('dataset.time')}, or give {Option('dataset.dt')} if it is one recording from time 0."
        )
    return [Variable("time", 1, lambda: np.zeros(1), rate=rate)] * len(own)


def _events_in_sweeps(contents: Contents, variable: Variable, response: Series, source: FileSource) -> Events:
    """Read events in the sweeps of the response. Those of a sweep that was not chosen get the trial -1."""
    events, sweeps = read_as_signal(contents, [variable], source)
    count = response.signal.trials.count
    if sweeps != count:
        raise MlpwsError(
            f"{variable.label} has {counted(sweeps, 'sweep')} and {response.label} has {count}; choose signals that "
            "were recorded together."
        )
    if not source.trials or count == 1:
        return events
    places = np.full(count, -1)
    places[positions(source.trials, count, "trials")] = range(len(source.trials))
    return replace(events, cells=[replace(cell, trials=places[cell.trials]) for cell in events.cells])


def _time_column(contents: Contents, source: FileSource) -> _TimeColumn | None:
    """Load the column of times of a table, or of arrays, if there is one."""
    time = None if contents.kind == "series" else contents.detect(source.time, "time", TIME_NAMES)
    if time is None:
        return None
    values = contents.load(time)
    values = np.concatenate(list(map(np.ravel, values))) if isinstance(values, list) else values.ravel()
    times, stated = read_times(time, values, source.decimal)
    return _TimeColumn(time, np.asarray(times), stated)


def _column_of_times(contents: Contents, source: FileSource) -> Variable | None:
    """Return the times in seconds of a table, or of arrays, that stand beside signals with their own clocks."""
    if not (found := _time_column(contents, source)):
        return None
    time, times, stated = found
    unit = unit_or_samples(agreed_unit(stated, source.time_unit, time.label), source.sample_rate)
    if (seconds := seconds_in(unit, source.sample_rate)) is None:
        raise MlpwsError(
            f"{contents.file} does not state the unit of its times; set {Option('dataset.time_unit')}."
        )
    return replace(time, load=lambda: seconds * times)
