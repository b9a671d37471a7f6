"""A recording from objects that bring their own clocks, or from spike times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.clocks.clock import measure_clock
from mlpws.io.readers.clocks.series import Series, on_one_clock
from mlpws.io.readers.memory.indexes import INDEX_REMEDY, plain_values, require_same_labels, shared_index
from mlpws.io.readers.memory.objects import (
    are_bare_times,
    as_events,
    as_series,
    bare_vectors,
    half_bin,
    is_events,
    is_labelled,
)
from mlpws.io.readers.memory.values import SHAPE_REMEDY
from mlpws.io.readers.signals.layout import AXES, check_aligned, for_each_trial, require_axes, to_signal
from mlpws.io.readers.spikes.events import Events
from mlpws.io.readers.spikes.reading import binned
from mlpws.io.readers.spikes.stimulus import from_events, from_series
from mlpws.io.readers.tables.columns import refuse_rising, seems_times

Labelled = Sequence[tuple[str, Any]]


def from_objects(
    labelled: Labelled, dt: float | None, transform: str | None, layout: Sequence[str] | None
) -> Recording | None:
    """From s, x and any covariates. None unless one has a clock of its own, or s or x is spike times."""
    (_, s), (_, x), *covariates = labelled
    x_is_times = is_events(x) or are_bare_times(x, s)
    s_is_times = is_events(s) or (_rises(s) and (x_is_times or are_bare_times(s, x)) and layout != ("time",))
    if s_is_times and x_is_times:
        return _between_events(labelled, dt, transform, layout)
    sampled = [*[labelled[0]] * (not s_is_times), *[labelled[1]] * (not x_is_times), *covariates]
    found = [as_series(data, label) for label, data in sampled]
    if not (any(found) or s_is_times or x_is_times):
        return None
    series, findings = _with_clocks(sampled, found, dt, layout)
    trials = len(series[0].signal.trials.lengths)
    if x_is_times:
        refuse_rising(series[0].signal, layout, "pass such times as an array of floats")
        dt = dt or series[0].clock().step  # the width of the bins
        recording = binned(from_series(series, 1, dt, transform), _events(x, "x", trials), dt)
    elif s_is_times:
        events = _events(s, "s", trials)
        recording = on_one_clock([[events], series[:1], *[series[1:]] * bool(covariates)], dt, transform)
    else:
        series = [each.repeated_like(series[1]) for each in series]
        _refuse_shifted_clocks(series)
        recording = on_one_clock([series[:1], series[1:2], *[series[2:]] * bool(covariates)], dt, transform)
    return replace(recording, findings=(*findings, *recording.findings))


def _rises(data: Any) -> bool:
    parts = bare_vectors(data)
    return any(map(seems_times, parts)) and all((np.diff(each) >= 0).all() for each in parts)


def _events(data: Any, label: str, trials: int) -> Events:
    events = as_events(data, trials)
    if not is_events(data):
        cause = f"{label} was read as the spike times of {len(events.cells)} cell(s), in seconds"
        events.findings.append(Finding("assumed_times", cause, is_note=True))
    return events


def _between_events(
    labelled: Labelled, dt: float | None, transform: str | None, layout: Sequence[str] | None
) -> Recording:
    """Lists hold cells, unless the layout has trials."""
    (_, s), (_, x), *covariates = labelled
    if dt is None or covariates:
        raise MlpwsError(
            "s and x both hold spike times; "
            + (
                "bin them into counts to use covariates."
                if covariates
                else "give dt, the width of a bin in seconds."
            )
        )
    lengths = {len(each) if isinstance(each, list | tuple) else 1 for each in (s, x)}
    trials = max(lengths) if "trial" in (layout or ()) else 1
    played, response = _events(s, "s", trials).untransformed(transform), _events(x, "x", trials)
    if not layout and len(lengths) == 1 < (count := max(lengths)):
        trials_are, cells_are = (Option("dataset.layout", [axis, "time"]) for axis in ("trial", "feature"))
        raise MlpwsError(
            f"The {count} spike trains in each of s and x could be trials, or cells that were recorded together; "
            f"set {trials_are} for trials, or {cells_are} for cells."
        )
    return binned(from_events(played, response, trials, dt), response, dt)


def _with_clocks(
    sampled: Labelled, found: Sequence[Series | None], dt: float | None, layout: Sequence[str] | None
) -> tuple[list[Series], list[Finding]]:
    """A plain array is taken as sampled with the first object, or else every `dt`."""
    plain = [data for (_, data), own in zip(sampled, found, strict=True) if not own]
    require_axes(layout, not all(map(is_labelled, plain)))
    if any(map(is_labelled, plain)):
        require_same_labels([data for _, data in sampled], "time")
    first = next(filter(None, found), None) or _on_steps(*sampled[0], dt, layout)
    series = [own or _on_clock_of(first, *pair, layout) for own, pair in zip(found, sampled, strict=True)]
    # What has the same times as a binned signal is on the same bins.
    centred = [
        (each.times, lead)
        for each, (_, data) in zip(series, sampled, strict=True)
        if (lead := half_bin(data))
    ]
    leads = [
        next((lead for times, lead in centred if np.array_equal(times, each.times)), 0) for each in series
    ]
    findings = [
        Finding("assumed_times", f"The times of {each.label} were read as the centres of bins", is_note=True)
        for each, lead in zip(series, leads, strict=True)
        if lead
    ]
    return [
        replace(each, times=each.times - lead) for each, lead in zip(series, leads, strict=True)
    ], findings


def _on_steps(label: str, data: Any, dt: float | None, layout: Sequence[str] | None) -> Series:
    """Beside spike times. An index of durations or fractions is on their clock; any other counts from its start."""
    axes = AXES if is_labelled(data) else layout or AXES
    signal = to_signal(label, plain_values(data, label, layout), axes, SHAPE_REMEDY)
    trials, index = signal.trials, shared_index([data], signal.trials)
    if index and index.unit:
        times = index.times
    elif dt is None:
        raise MlpwsError(
            f"There seem to be spike times, in seconds, beside {label}; give dt, the seconds between its samples."
        )
    elif index:
        times = index.times * dt / measure_clock(index.times, trials, index.label, INDEX_REMEDY).step
    else:
        times = np.concatenate([dt * np.arange(each) for each in trials.lengths])
    if index and not index.is_elapsed:
        times = times - np.repeat(times[trials.starts], trials.lengths)
    return Series(label, signal, times)


def _on_clock_of(timed: Series, label: str, data: Any, layout: Sequence[str] | None) -> Series:
    if label == timed.label:
        return timed
    values = plain_values(data, label, layout)
    lacks_trials = len(timed.signal.trials.lengths) == 1 and not isinstance(values, list) and values.ndim < 3
    axes = AXES if is_labelled(data) else layout or AXES[lacks_trials:]
    signal = to_signal(label, values, axes, SHAPE_REMEDY)
    signal = signal if label == "x" else for_each_trial(signal, timed.signal)
    check_aligned(timed.signal, signal, SHAPE_REMEDY)
    index = shared_index([data], signal.trials)
    if index and index.unit and index.is_elapsed:
        return Series(label, signal, index.times)
    return replace(timed, label=label, signal=signal)


def _refuse_shifted_clocks(series: Sequence[Series]) -> None:
    for each in series:
        offsets = each.times - series[1].times if each.times.shape == series[1].times.shape else np.zeros(1)
        if len(offsets) > 1 and abs(offsets[0]) > np.median(np.diff(each.times)) > np.ptp(offsets):
            raise MlpwsError(
                f"{each.label} has the same samples as x, but the clocks are {abs(offsets[0]):g} s apart; put both "
                "on one clock, or restrict them to the times that they share."
            )
