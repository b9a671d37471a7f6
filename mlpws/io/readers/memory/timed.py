"""Reading a recording from objects that bring their own clocks, or from spike times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.wording import counted
from mlpws.io.readers.clocks.clock import measure_clock
from mlpws.io.readers.clocks.events import Events, refuse_transform
from mlpws.io.readers.clocks.one_clock import on_one_clock
from mlpws.io.readers.clocks.series import Series
from mlpws.io.readers.memory.indexes import INDEX_REMEDY, plain_values, require_same_labels, shared_index
from mlpws.io.readers.memory.objects import (
    are_bare_times,
    as_events,
    as_series,
    bare_vectors,
    half_bin,
    is_events,
    is_xarray,
)
from mlpws.io.readers.memory.values import SHAPE_REMEDY
from mlpws.io.readers.signals.layout import (
    AXES,
    ONE_RECORDING,
    check_aligned,
    for_each_trial,
    require_axes,
    to_signal,
)
from mlpws.io.readers.signals.rising import refuse_rising, seems_times
from mlpws.io.readers.spikes.counting import binned
from mlpws.io.readers.spikes.stimulus import from_events, from_series

Labelled = Sequence[tuple[str, Any]]  # the user's data, each with its name for messages


def from_objects(
    labelled: Labelled, dt: float | None, transform: str | None, layout: Sequence[str] | None
) -> Recording | None:
    """Return the recording of s, x and any covariates. None unless one has a clock, or s or x is spike times."""
    (_, s), (_, x), *covariates = labelled
    x_is_times = is_events(x) or are_bare_times(x, s)
    s_is_times = is_events(s) or (_rises(s) and (x_is_times or are_bare_times(s, x)) and layout != ("time",))
    if s_is_times and x_is_times:
        return _between_events(labelled, dt, transform, layout)
    if s_is_times:
        sampled = list(labelled[1:])
    elif x_is_times:
        sampled = [labelled[0], *covariates]
    else:
        sampled = list(labelled)
    found = [as_series(data, label) for label, data in sampled]
    if not (any(found) or s_is_times or x_is_times):
        return None
    series, findings = _with_clocks(sampled, found, dt, layout)
    trials = series[0].signal.trials.count
    if x_is_times:
        refuse_rising(series[0].signal, layout, "pass such times as an array of floats")
        dt = dt or series[0].clock().step  # the width of the bins
        recording = binned(from_series(series, 1, dt, transform), _events(x, "x", trials), dt)
    else:
        signals: Sequence[Series | Events]
        if s_is_times:
            signals = [_events(s, "s", trials), *series]
        else:
            signals = series = [each.repeated_like(series[1]) for each in series]
            _refuse_shifted_clocks(series)
        groups = [signals[:1], signals[1:2]]
        if covariates:
            groups.append(signals[2:])
        recording = on_one_clock(groups, dt, transform)
    return replace(recording, findings=(*findings, *recording.findings))


def _rises(data: Any) -> bool:
    """Say whether plain arrays rise as spike times do."""
    parts = bare_vectors(data)
    return any(map(seems_times, parts)) and all((np.diff(each) >= 0).all() for each in parts)


def _events(data: Any, label: str, trials: int) -> Events:
    """Return spike times as events, with a note if they were plain arrays that were only taken for such."""
    events = as_events(data, trials)
    if not is_events(data):
        cause = f"{label} was read as the spike times of {counted(len(events.cells), 'cell')}, in seconds"
        events.findings.append(Finding("assumed_times", cause, is_note=True))
    return events


def _between_events(
    labelled: Labelled, dt: float | None, transform: str | None, layout: Sequence[str] | None
) -> Recording:
    """Return the recording where s and x are both spike times. Lists hold cells, unless the layout has trials."""
    (_, s), (_, x), *covariates = labelled
    if covariates:
        raise MlpwsError("s and x both hold spike times; bin them into counts to use covariates.")
    if dt is None:
        raise MlpwsError("s and x both hold spike times; give dt, the width of a bin in seconds.")
    lengths = {len(each) if isinstance(each, list | tuple) else 1 for each in (s, x)}
    trials = max(lengths) if "trial" in (layout or ()) else 1
    played = _events(s, "s", trials)
    refuse_transform(transform)
    response = _events(x, "x", trials)
    count = max(lengths)
    if not layout and len(lengths) == 1 and count > 1:
        trials_are, cells_are = (Option("dataset.layout", [axis, "time"]) for axis in ("trial", "feature"))
        raise MlpwsError(
            f"The {count} spike trains in each of s and x could be trials, or cells that were recorded together; "
            f"set {trials_are} for trials, or {cells_are} for cells."
        )
    return binned(from_events(played, response, trials, dt), response, dt)


def _with_clocks(
    sampled: Labelled, found: Sequence[Series | None], dt: float | None, layout: Sequence[str] | None
) -> tuple[list[Series], list[Finding]]:
    """Return each of the `sampled` signals as a series. `found` has those that bring their own clock.

    A plain array is taken as sampled with the first object, or else every `dt`.
    """
    plain = [data for (_, data), own in zip(sampled, found, strict=True) if not own]
    require_axes(layout, not all(map(is_xarray, plain)))
    if any(map(is_xarray, plain)):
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
    at_onsets = [replace(each, times=each.times - lead) for each, lead in zip(series, leads, strict=True)]
    return at_onsets, findings


def _on_steps(label: str, data: Any, dt: float | None, layout: Sequence[str] | None) -> Series:
    """Return a plain array beside spike times as a series, with the times of its index or a sample every `dt`.

    An index of durations or fractions is on the spikes' clock. Any other counts from its own start.
    """
    axes = AXES if is_xarray(data) else layout or AXES
    signal = to_signal(label, plain_values(data, label, layout), axes, SHAPE_REMEDY)
    trials = signal.trials
    index = shared_index([data], trials)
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
    """Return a plain array as a series that was sampled with `timed`, unless its index gives it times of its own."""
    if label == timed.label:
        return timed
    values = plain_values(data, label, layout)
    lacks_trials = timed.signal.trials.count == 1 and not isinstance(values, list) and values.ndim < 3
    usual = ONE_RECORDING if lacks_trials else AXES
    axes = AXES if is_xarray(data) else layout or usual
    signal = to_signal(label, values, axes, SHAPE_REMEDY)
    signal = signal if label == "x" else for_each_trial(signal, timed.signal)
    check_aligned(timed.signal, signal, SHAPE_REMEDY)
    index = shared_index([data], signal.trials)
    if index and index.unit and index.is_elapsed:
        return Series(label, signal, index.times)
    return replace(timed, label=label, signal=signal)


def _refuse_shifted_clocks(series: Sequence[Series]) -> None:
    """Refuse a series that has the same samples as the response, but all at shifted times."""
    for each in series:
        offsets = each.times - series[1].times if each.times.shape == series[1].times.shape else np.zeros(1)
        if len(offsets) > 1 and abs(offsets[0]) > np.median(np.diff(each.times)) > np.ptp(offsets):
            raise MlpwsError(
                f"{each.label} has the same samples as x, but the clocks are {abs(offsets[0]):g} s apart; put both "
                "on one clock, or restrict them to the times that they share."
            )
