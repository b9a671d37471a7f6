"""A recording from objects that bring their own clocks, or from spike times beside a sampled stimulus."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.layout import AXES, check_aligned, to_signal
from mlpws.io.readers.objects import are_bare_times, as_events, as_series, in_standard_order, is_events
from mlpws.io.readers.series import Series, on_one_clock
from mlpws.io.readers.spikes import binned
from mlpws.io.readers.stimulus import from_series
from mlpws.io.readers.values import SHAPE_REMEDY, as_values
from mlpws.recording import Recording


def from_objects(
    labelled: Sequence[tuple[str, Any]], dt: float | None, transform: str | None, layout: Sequence[str]
) -> Recording | None:
    """None unless some signal has a clock of its own, or the response is spike times."""
    (_, s), (_, x), *covariates = labelled
    sampled = [labelled[0], *covariates]
    if is_events(x) or are_bare_times(x, s):
        return _with_events(
            [(label, data, as_series(data, label)) for label, data in sampled], x, dt, transform, layout
        )
    found = [as_series(data, label) for label, data in labelled]
    if not (timed := [each for each in found if each]):
        return None
    series = [each or _on_clock_of(timed[0], *pair) for each, pair in zip(found, labelled, strict=True)]
    for each in series:
        offsets = each.times - series[1].times if each.times.shape == series[1].times.shape else np.zeros(1)
        if len(offsets) > 1 and abs(offsets[0]) > (step := each.clock().step) and np.ptp(offsets) < step:
            raise MlpwsError(
                f"{each.label} has the same samples as x, but the clocks are {abs(offsets[0]):g} s apart; put both "
                "on one clock, or restrict them to the times that they share."
            )
    return on_one_clock([series[:1], series[1:2], *[series[2:]] * bool(covariates)], dt, transform)


def _on_clock_of(timed: Series, label: str, data: Any) -> Series:
    """A plain array beside an object is taken as sampled with it."""
    is_single = len(timed.signal.trials.lengths) == 1
    values = as_values(in_standard_order(data, label), label)
    lacks_trials = is_single and not isinstance(values, list) and values.ndim < 3
    signal = to_signal(label, values, AXES[lacks_trials:], SHAPE_REMEDY)
    check_aligned(timed.signal, signal, SHAPE_REMEDY)
    return replace(timed, label=label, signal=signal)


def _with_events(
    sampled: Sequence[tuple[str, Any, Series | None]],
    x: Any,
    dt: float | None,
    transform: str | None,
    layout: Sequence[str],
) -> Recording:
    """The bins are `dt` wide, or else as wide as the steps of the stimulus."""
    label, data, first = sampled[0]
    if first is None:
        if dt is None:
            raise MlpwsError(
                "x seems to hold spike times, in seconds; give dt, the seconds between samples of s."
            )
        signal = to_signal(label, as_values(in_standard_order(data, label), label), layout, SHAPE_REMEDY)
        first = Series(
            label, signal, np.concatenate([dt * np.arange(each) for each in signal.trials.lengths])
        )
    series = [first, *(own or _on_clock_of(first, name, values) for name, values, own in sampled[1:])]
    dt = dt or first.clock().step
    events = as_events(x, len(first.signal.trials.lengths))
    if not is_events(x):
        cause = f"x was read as the spike times of {len(events.cells)} cell(s), in seconds"
        events.findings.append(Finding("assumed_times", cause, is_note=True))
    return binned(from_series(series, 1, dt, transform), events, dt)
