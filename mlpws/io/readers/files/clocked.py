"""Read sampled signals that each bring a clock of their own, or borrow one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.clocks.clock import has_no_step
from mlpws.io.readers.clocks.series import Series, on_one_clock
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.files.variables import chosen_sweeps, load_series, trial_spans
from mlpws.io.readers.keys import idle_key, refuse_keys
from mlpws.io.readers.parsing.names import split_unit
from mlpws.io.readers.parsing.times import agreed_unit, read_times, seconds_in
from mlpws.io.readers.signals.selection import in_trials, outside, positions
from mlpws.io.readers.signals.trials import TrialSpans
from mlpws.io.readers.spikes.events import Events, read_as_signal
from mlpws.settings.sources import FileSource

Groups = Sequence[Sequence[Variable]]  # the stimulus, the response and any covariates


def change_apart(contents: Contents, played: Contents, source: FileSource) -> bool:
    """Whether two files each list the times at which their own values change."""
    if played is contents or not source.dt or source.time is not None:
        return False
    times = [_read_times(each, source) for each in (contents, played)]
    if times[0] is None or times[1] is None or np.array_equal(times[0][1], times[1][1]):
        return False
    return any(has_no_step(each[1], TrialSpans(np.array([len(each[1])]))) for each in times if each)


def with_own_clocks(contents: Contents, played: Contents, groups: Groups, source: FileSource) -> Recording:
    located = [
        (played if role == 0 else contents, each) for role, group in enumerate(groups) for each in group
    ]
    sampled = [(file, each) for file, each in located if not each.is_events]
    clocks = _clocks(sampled, groups[1][0], source, has_events=len(sampled) < len(located))
    loaded, noticed = load_series(
        [(file, replace(each, clock=clock)) for (file, each), clock in zip(sampled, clocks, strict=True)],
        source.layout,
    )
    whole = loaded[[each for _, each in sampled].index(groups[1][0])]
    series = iter(chosen_sweeps(each.repeated_like(whole), source.trials) for each in loaded)
    signals = iter(
        _events_in_sweeps(file, each, whole, source) if each.is_events else next(series)
        for file, each in located
    )
    recording = on_one_clock(
        [[next(signals) for _ in group] for group in groups], source.dt, source.transform
    )
    chosen = chosen_sweeps(whole, source.trials)
    if source.sample_rate and not any(_counts_samples(*each, source) for each in located):
        key = f"The step of {Option('dataset.sample_rate')}"
        chosen.clock().agreed_dt(1, 1 / source.sample_rate, whole.label, key)
    recording = replace(recording, findings=(*noticed, *recording.findings))
    invalid = (
        contents.unobserved if played is contents else np.vstack([contents.unobserved, played.unobserved])
    )
    sweeps = chosen.signal.trials.names
    return in_trials(outside(recording, invalid), trial_spans(contents, source.trial), source.trials, sweeps)


def _counts_samples(contents: Contents, variable: Variable, source: FileSource) -> bool:
    if variable.is_events:
        return (variable.unit or split_unit(variable.name)[1] or source.time_unit or "samples") == "samples"
    found = None if variable.clock else _read_times(contents, source)
    return found is not None and (found[2] or source.time_unit or "samples") == "samples"


def _clocks(
    sampled: Sequence[tuple[Contents, Variable]], response: Variable, source: FileSource, has_events: bool
) -> list[Variable]:
    """Each signal's own, or else its file's column of times. A bare array is taken as sampled with the others."""
    own = [each.clock or _column_of_times(file, source) for file, each in sampled]
    files = [file for file, _ in sampled]
    if all(each.clock is clock for (_, each), clock in zip(sampled, own, strict=True)):
        reason = "the signals bring their own clocks"
        is_stated = any(file.is_numbered and file.variables[0].name == source.time for file in files)
        if source.time is not None and not is_stated and (source.time or all(own)):
            raise idle_key("time", reason)
        if not has_events and source.time_unit not in (None, *(file.clock_unit for file in files)):
            raise idle_key("time_unit", reason)
    place = [each for _, each in sampled].index(response)
    if files[place].kind != "series":
        refuse_keys(
            source, ["trial"], "beside a signal with its own clock, the trials are that signal's sweeps"
        )
    if shared := own[place] or next(filter(None, own), None):
        return [clock or replace(shared, rate=None) for clock in own]
    rate = source.sample_rate or (source.dt and 1 / source.dt)
    if not rate or files[place].detect(source.trial, "trial", TRIAL_NAMES):
        raise MlpwsError(
            f"Event times need a response on the same clock, and {response.label} has none; name its times with "
            f"{Option('dataset.time')}, or give {Option('dataset.dt')} if it is one recording from time 0."
        )
    return [Variable("time", 1, lambda: np.zeros(1), rate=rate)] * len(own)


def _events_in_sweeps(contents: Contents, variable: Variable, response: Series, source: FileSource) -> Events:
    events, sweeps = read_as_signal(contents, [variable], source)
    if sweeps != (count := len(response.signal.trials.lengths)):
        raise MlpwsError(
            f"{variable.label} has {sweeps} sweep(s) and {response.label} has {count}; choose signals that were "
            "recorded together."
        )
    if not source.trials or count == 1:
        return events
    places = np.full(count, -1)
    places[positions(source.trials, count, "trials")] = range(len(source.trials))
    return replace(events, cells=[replace(cell, trials=places[cell.trials]) for cell in events.cells])


def _read_times(contents: Contents, source: FileSource) -> tuple[Variable, Floats, str | None] | None:
    """A file's column of times, its numbers and its unit."""
    time = None if contents.kind == "series" else contents.detect(source.time, "time", TIME_NAMES)
    if time is None:
        return None
    values = contents.load(time)
    values = np.concatenate(list(map(np.ravel, values))) if isinstance(values, list) else values.ravel()
    times, stated = read_times(time, values, source.decimal)
    return time, np.asarray(times), stated


def _column_of_times(contents: Contents, source: FileSource) -> Variable | None:
    """In seconds, for a table or arrays that stand beside signals with their own clocks."""
    if not (found := _read_times(contents, source)):
        return None
    time, times, stated = found
    unit = agreed_unit(stated, source.time_unit, time.label) or ("samples" if source.sample_rate else None)
    if (seconds := seconds_in(unit, source.sample_rate)) is None:
        raise MlpwsError(
            f"{contents.file} does not state the unit of its times; set {Option('dataset.time_unit')}."
        )
    return replace(time, load=lambda: seconds * times)
