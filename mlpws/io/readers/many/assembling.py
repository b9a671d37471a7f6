"""Putting sampled signals and events on one clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.many_signals import ManySignals
from mlpws.core.options import Option
from mlpws.core.recording import Origins, Recording
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.binning import bin_index
from mlpws.io.readers.clocks.events import Cell, Events
from mlpws.io.readers.clocks.series import Series
from mlpws.io.readers.clocks.stamps import Stamps, on_shared_clock
from mlpws.io.readers.clocks.stray_times import refuse_stray_grid
from mlpws.io.readers.signals.selection import chosen_trials, within
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.tables.columns import clock_remedy
from mlpws.io.readers.wording import listed, quoted

_MOST_COUNTS = 3_000_000_000  # of one byte each


@dataclass(frozen=True)
class Sampled:
    """Named `[sample]` vectors that share their rows."""

    vectors: dict[str, NDArray[Any]]
    trials: TrialSpans
    stamps: Stamps | None = None
    findings: Sequence[Finding] = ()


@dataclass(frozen=True)
class Wanted:
    """What the user has said of the signals."""

    dt: float | None
    covariates: Sequence[str] = ()  # the names of those that are only conditioned on
    trials: Sequence[int] | None = None
    epochs: Sequence[Sequence[float]] | None = None
    order: Sequence[str] = ()  # of the names, where events and sampled signals came mixed


def assembled(sampled: Sampled | None, events: Events | None, wanted: Wanted) -> ManySignals:
    """Return the signals on the steps of the sampled ones, or else in bins of `dt` that reach over the events."""
    findings = list(events.findings) if events else []
    if sampled is None:
        assert events is not None
        sampled = _bins_over(events, wanted.dt)
    for name, values in sampled.vectors.items():
        if values.dtype.kind == "f" and np.isinf(values).any():
            place = sampled.trials.place(int(np.isinf(values).argmax()))
            raise MlpwsError(f"The value of {quoted(name)} is infinite at {place}; correct it, or write NaN.")
    if sampled.stamps is None and not (wanted.trials or wanted.epochs):
        # These stay as they are, without a copy in double precision.
        vectors, lengths, dt = dict(sampled.vectors), sampled.trials.lengths, wanted.dt
        origins = Origins.of_whole_trials(len(lengths))
        findings += sampled.findings
        is_unit_assumed = False
    else:
        vectors, recording = _in_segments(sampled, wanted)
        lengths, origins, dt = np.array(list(map(len, recording.segments))), recording.placed, recording.dt
        findings += recording.findings
        is_unit_assumed = recording.is_unit_assumed
    if events:
        if dt is None:
            raise _needs_dt()
        counts, noticed = _counts(events, origins, lengths, dt)
        vectors |= counts
        findings += noticed
    names = [name for name in dict.fromkeys([*wanted.order, *vectors]) if name in vectors]
    return ManySignals(
        values={name: vectors[name] for name in names if name not in wanted.covariates},
        covariates={name: vectors[name] for name in wanted.covariates},
        lengths=lengths[lengths > 0],
        trials=origins.trials[lengths > 0],
        first_steps=_first_steps(origins, lengths, dt)[lengths > 0],
        dt=dt,
        findings=tuple(findings),
        is_unit_assumed=is_unit_assumed,
    )


def shared_stamps(series: Sequence[Series]) -> Stamps:
    """Return the times of signals that each bring a clock, or refuse them unless those are all the same."""
    first = series[0]
    slack = 0.01 * first.clock().step
    for each in series[1:]:
        if each.times.shape != first.times.shape or np.abs(each.times - first.times).max() > slack:
            raise unequal_clocks(first.label, each.label, "they were not sampled at the same times")
    return Stamps(first.times, f"the times of {first.label}", "s")


def unequal_clocks(first: str, second: str, reason: str) -> MlpwsError:
    return MlpwsError(f"{first} and {second} have unequal clocks: {reason}; resample all signals onto one.")


def by_name(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Return the pairs as a dict, or refuse a name that comes twice."""
    named = dict(pairs)
    if len(named) < len(pairs):
        names = [name for name, _ in pairs]
        twice = [name for name in named if names.count(name) > 1]
        raise MlpwsError(f"More than one signal is called {listed(twice)}; give each a name of its own.")
    return named


def _in_segments(sampled: Sampled, wanted: Wanted) -> tuple[dict[str, NDArray[Any]], Recording]:
    """Return the vectors on even steps and without the times that were not chosen, and a recording of those steps.

    A recording is cut wherever a value is missing. So it gets zeros there, and marks of them in place of a stimulus.
    """
    rows = np.arange(sampled.trials.lengths.sum(), dtype=float)  # which vary, as both of its signals have to
    gaps = {name: np.isnan(values) for name, values in sampled.vectors.items() if np.isnan(values).any()}
    marks, filled = (
        Signal(
            np.column_stack([rows, *columns.values()]), ["the steps", *map(quoted, columns)], sampled.trials
        )
        for columns in (gaps, {name: np.nan_to_num(values) for name, values in sampled.vectors.items()})
    )
    recording = on_shared_clock(
        [marks, filled], sampled.stamps, wanted.dt, None, sampled.findings, clock_remedy()
    )
    recording = within(chosen_trials(recording, wanted.trials), wanted.epochs)
    vectors = {
        name: np.concatenate([each.x[:, column] for each in recording.segments])
        for column, name in enumerate(sampled.vectors, 1)
    }
    for column, name in enumerate(gaps, 1):
        vectors[name][np.concatenate([each.s[:, column] for each in recording.segments]) > 0] = np.nan
    return vectors, recording


def _first_steps(origins: Origins, lengths: Integers, dt: float | None) -> Integers:
    """Return the step of its trial at which each segment begins.

    Where the times jump, the steps between count too, so that a cycle keeps its phase. Pauses that are longer than
    all the segments together do not.
    """
    if origins.seconds is None or dt is None:
        return origins.steps
    _, firsts, trials = np.unique(origins.trials, return_index=True, return_inverse=True)
    steps = origins.steps[firsts][trials] + (
        (origins.seconds - origins.seconds[firsts][trials]) / dt
    ).round().astype(int)
    return steps if (steps - origins.steps).max() <= lengths.sum() else origins.steps


def _bins_over(events: Events, dt: float | None) -> Sampled:
    """Return the times of the observed bins from each trial's first event to its last, with no signal yet.

    Trials keep a common start, so that a wave in all of them stays aligned.
    """
    if dt is None:
        raise _needs_dt()
    times = np.concatenate([cell.times for cell in events.cells])
    trials = np.concatenate([cell.trials for cell in events.cells])
    if not len(times) or not np.isfinite(times).all():
        raise MlpwsError("The spike times are empty or not finite; supply the times of events, in seconds.")
    first = float(bin_index(times.min(), 0, dt))
    ends = np.full(trials.max() + 1, times.min())
    np.maximum.at(ends, trials, times)
    lengths = bin_index(ends, 0, dt) + 1 - first
    refuse_stray_grid(times, float(lengths.max()), "the events")
    remedy = f"check that the times and {Option('dataset.dt')} are in seconds"
    limits.check_size("The binned events", lengths.sum(), limits.MAX_STEPS, "bins", remedy)
    steps = [
        first + np.flatnonzero(~events.unobserved_bins(trial, first * dt, dt, int(length)))
        for trial, length in enumerate(lengths)
    ]
    spans = TrialSpans(np.array(list(map(len, steps))))
    return Sampled({}, spans, Stamps(dt * np.concatenate(steps), "the bins", "s"))


def _counts(
    events: Events, origins: Origins, lengths: Integers, dt: float
) -> tuple[Mapping[str, NDArray[Any]], list[Finding]]:
    """Return each cell's counts in the steps of some segments, and a warning of the events that lie outside them."""
    remedy = "use wider bins, fewer cells or a shorter part"
    limits.check_size("The binned events", lengths.sum() * len(events.cells), _MOST_COUNTS, "values", remedy)
    onsets = dt * origins.steps if origins.seconds is None else origins.seconds
    counts = by_name(
        [(cell.name, _counted(cell, origins.trials, onsets, lengths, dt)) for cell in events.cells]
    )
    total = sum(len(cell.times) for cell in events.cells)
    dropped = total - sum(int(each.sum()) for each in counts.values())
    if not dropped:
        return counts, []
    cause = f"Dropped {dropped:,} of {counted(total, 'event')} outside the steps in use"
    remedy = "if that is unexpected, check their unit, and that all signals count time from the same moment"
    return counts, [Finding("events_outside", cause, remedy, {"dropped": dropped, "events": total})]


def _counted(cell: Cell, trials: Integers, onsets: Floats, lengths: Integers, dt: float) -> NDArray[Any]:
    samples = []
    for trial, onset, length, first in zip(trials, onsets, lengths, lengths.cumsum() - lengths, strict=True):
        times = cell.times[slice(*np.searchsorted(cell.trials, [trial, trial + 1]))]
        nearby = times[slice(*np.searchsorted(times, [onset - dt, onset + dt * (length + 1)]))]
        bins = bin_index(nearby, onset, dt)
        samples.append(first + bins[(bins >= 0) & (bins < length)].astype(int))
    counts = np.bincount(np.concatenate(samples), minlength=lengths.sum())
    return counts.astype(np.min_scalar_type(counts.max()))


def _needs_dt() -> MlpwsError:
    return MlpwsError(
        f"Some signals are spike times; give {Option('dataset.dt')}, the width of a bin in seconds."
    )
