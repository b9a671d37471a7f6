"""Read a stimulus and a response that are both sampled: on one clock, or each on its own."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.clock import DT_TOLERANCE, Clock, measure_clock
from mlpws.io.readers.columns import clock_remedy, counter_findings, load_columns
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.names import SECONDS_IN
from mlpws.io.readers.rebinning import coarsening, rebinned
from mlpws.io.readers.segments import split_at_gaps, transformed
from mlpws.io.readers.selection import chosen_cells, chosen_trials, in_trials, outside, within
from mlpws.io.readers.series import on_one_clock
from mlpws.io.readers.times import agreed_unit, read_times, seconds_in
from mlpws.io.readers.variables import load_series, trial_spans, with_side_files
from mlpws.options import Option
from mlpws.recording import Recording
from mlpws.settings.sources import FileSource


def read_file(source: FileSource) -> Recording:
    names, hints = (*source.response, *(source.given or ())), Hints.of(source)
    with ExitStack() as stack:
        own = names if source.stimulus_path else (*source.stimulus, *names)
        contents = stack.enter_context(open_contents(source.path, replace(hints, names=own)))
        contents = played = with_side_files(
            contents, [source.time, source.trial, *(source.given or ())], hints, stack
        )
        if source.stimulus_path:
            hints = replace(hints, names=source.stimulus, sheet=None, key_prefix="stimulus_")
            played = stack.enter_context(open_contents(source.stimulus_path, hints))
        apart = played is not contents
        stimulus = played.select(played.usual_names(source.stimulus, "stimulus", apart), "stimulus")
        response = contents.select(contents.usual_names(source.response, "response", apart), "response")
        given = contents.select(source.given, "given") if source.given else []
        groups = [stimulus, response, *[given] * bool(given)]
        if events := next((each for each in response if each.is_events), None):
            raise MlpwsError(
                f"{events.label} in {contents.file} holds event times; use {Option('dataset', 'spikes')}."
            )
        has_clocks = any(each.clock for group in groups for each in group)
        recording = (_with_own_clocks if has_clocks else _with_one_clock)(contents, played, groups, source)
    recording = replace(recording, findings=(*contents.findings, *recording.findings))
    return chosen_cells(within(recording, source.epochs), source.cells)


def _with_own_clocks(
    contents: Contents, played: Contents, groups: Sequence[Sequence[Variable]], source: FileSource
) -> Recording:
    # A signal with no times at all, as in a bare array, is taken as sampled with the other.
    shared = groups[1][0].clock or groups[0][0].clock
    files = [(file, _column_of_times(file, source) or shared) for file in (played, contents)]
    files += files[1:] * (len(groups) - 2)
    loaded = [
        [load_series(file, replace(each, clock=each.clock or clock), source.trials) for each in group]
        for (file, clock), group in zip(files, groups, strict=True)
    ]
    recording = on_one_clock(
        [[series for series, _ in group] for group in loaded], source.dt, source.transform
    )
    noticed = [finding for group in loaded for _, findings in group for finding in findings]
    recording = replace(recording, findings=(*noticed, *recording.findings))
    recording = outside(recording, contents.unobserved)
    return in_trials(
        recording, trial_spans(contents, source.trial), source.trials, loaded[1][0][0].signal.trials.names
    )


def _column_of_times(contents: Contents, source: FileSource) -> Variable | None:
    """In seconds, for a table or arrays that stand beside signals with their own clocks."""
    time = None if contents.kind == "series" else contents.detect(source.time, "time", TIME_NAMES)
    if time is None:
        return None
    times, stated = read_times(time, np.ravel(contents.load(time)), source.decimal)
    seconds = seconds_in(agreed_unit(stated, source.time_unit, time.label), source.sample_rate)
    if seconds is None:
        raise MlpwsError(
            f"{contents.file} does not state the unit of its times; set {Option('dataset.time_unit')}."
        )
    return replace(time, load=lambda: seconds * np.asarray(times))


def _with_one_clock(
    contents: Contents, played: Contents, groups: Sequence[Sequence[Variable]], source: FileSource
) -> Recording:
    """Rows of two files are paired by their order."""
    beside = [each for group in groups[played is not contents :] for each in group]
    time = contents.detect(source.time, "time", TIME_NAMES, beside)
    trial = contents.detect(source.trial, "trial", TRIAL_NAMES, beside)
    groups = [[replace(each, load=partial(played.load, each)) for each in groups[0]], *groups[1:]]
    columns = load_columns(contents, groups, time, trial, source)
    s, x, *z = columns.signals
    findings = columns.findings + counter_findings(s) + counter_findings(x)
    s, dt, times = transformed(s, source.transform), source.dt, columns.times
    if time is not None and times is not None:
        label, unit = time.label, agreed_unit(columns.time_unit, source.time_unit, time.label)
        clock = measure_clock(times, s.trials, label, clock_remedy())
        clock.require_even(label, s.trials)
        if played is not contents:
            _require_same_times(played, time, contents)
    elif source.time_unit:
        raise MlpwsError(
            f"{Option('dataset.time_unit')} is set but no time column was found in {contents.file}; "
            f"name it with {Option('dataset.time')}, or give the step in seconds with {Option('dataset.dt')} instead."
        )
    elif source.sample_rate:
        label, unit, clock = (
            str(Option("dataset.sample_rate")),
            "samples",
            Clock(1, 0, np.zeros(len(s.values), bool), 0, 0, 1),
        )
    else:
        return chosen_trials(split_at_gaps([s, x, *z], dt, findings), source.trials)

    if seconds := seconds_in(unit or ("samples" if source.sample_rate else None), source.sample_rate):
        factor, dt = coarsening(clock, seconds, dt, label)
    else:
        factor, seconds = 1, dt and dt / clock.step
        findings += _unitless_findings(clock, dt, label)
    recording = split_at_gaps([s, x, *z], dt, findings, clock.jumps, times, seconds)
    return chosen_trials(rebinned(recording, factor, dt or 1.0), source.trials)


def _require_same_times(played: Contents, time: Variable, contents: Contents) -> None:
    if other := played.detect(None, "time", TIME_NAMES):
        ours, theirs = np.ravel(contents.load(time)), np.ravel(played.load(other))
        if not np.array_equal(ours, theirs):
            raise MlpwsError(
                f"{played.file} and {contents.file} have different times, and their rows are paired in order; "
                f"resample them onto one clock, or set {Option('dataset.time', False)} if that is right."
            )


def _unitless_findings(clock: Clock, dt: float | None, label: str) -> list[Finding]:
    if dt is None:
        cause = f"{label} states no unit, so rates are per step"
        return [
            Finding(
                "no_time_unit",
                cause,
                f"set {Option('dataset.time_unit')} or {Option('dataset.dt')} for seconds",
            )
        ]
    counts_steps = clock.step == 1
    if counts_steps or any(
        math.isclose(clock.step * s, dt, rel_tol=DT_TOLERANCE) for s in SECONDS_IN.values()
    ):
        return []
    cause = (
        f"{Option('dataset.dt')} is {dt:g} s but {label} advances by {clock.step:g}, which is not that in any usual "
        "unit"
    )
    remedy = f"check {Option('dataset.dt')}, or set {Option('dataset.time_unit')} in its place"
    return [Finding("step_disagrees", cause, remedy, {"dt": dt, "step": float(clock.step)})]
