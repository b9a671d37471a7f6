"""Reading many signals from arrays and objects in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.many_signals import ManySignals
from mlpws.core.options import Option
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.events import Events
from mlpws.io.readers.clocks.series import Series
from mlpws.io.readers.many.assembling import (
    Sampled,
    Wanted,
    assembled,
    by_name,
    shared_stamps,
    unequal_clocks,
)
from mlpws.io.readers.memory.covariates import named_covariates
from mlpws.io.readers.memory.indexes import plain_values, shared_index
from mlpws.io.readers.memory.objects import as_events, as_series, is_events, is_xarray
from mlpws.io.readers.memory.values import is_pandas
from mlpws.io.readers.signals.dependence import dependence
from mlpws.io.readers.signals.layout import AXES, ONE_RECORDING, for_each_trial, to_signal
from mlpws.io.readers.signals.trials import Signal
from mlpws.io.readers.wording import listed, quoted

_REMEDY = "pass [time, signal], [trial, time, signal], or a dict of signals"


def read_in_memory(signals: Any, dt: float | None, layout: Sequence[str] | None, given: Any) -> ManySignals:
    """Read an array, a list of trials or of spike trains, or a dict. Signals without names count from 0."""
    events, entries = _parted(signals)
    series: list[Series] = []
    found: list[tuple[list[str], Signal]] = []
    for name, data in entries.items():
        label = quoted(name) if name else "signals"
        if own := as_series(data, label):
            series.append(own)
        signal = own.signal if own else _as_signal(label, data, layout, has_features=not name)
        found.append((_names(name, data, signal), signal))
    count = len(found)
    for name, data in named_covariates(given).items():
        if own := as_series(data, quoted(name)):
            series.append(own)
        signal = own.signal if own else _as_covariate(quoted(name), data, found[0][1] if found else None)
        found.append((_names(name, data, signal), signal))
    covariates = [name for names, _ in found[count:] for name in names]
    order = list(map(str, signals)) if isinstance(signals, Mapping) else []
    sampled = _sampled(found, series, list(entries.values())) if found else None
    if sampled and events:
        by_name([(name, None) for name in (*sampled.vectors, *(cell.name for cell in events.cells))])
    return assembled(sampled, events, Wanted(dt, covariates, order=order))


def _parted(signals: Any) -> tuple[Events | None, dict[str, Any]]:
    """Return the signals that are events, and the others by name. An array of several has the empty name."""
    if is_events(signals) and hasattr(signals, "time_support"):
        return as_events(signals, 1), {}
    is_listed = isinstance(signals, list | tuple) or type(signals).__name__ == "SpikeTrainList"
    if is_listed and len(signals) and all(is_events(each) or _is_sorted(each) for each in signals):
        signals = dict(enumerate(signals))
    if not isinstance(signals, Mapping) or is_xarray(signals):
        return None, {"": signals}
    entries = by_name([(str(name), data) for name, data in signals.items()])
    if not entries:
        raise MlpwsError(f"There are no signals; {_REMEDY}.")
    rising = {name for name, data in entries.items() if all(map(_is_sorted, _trials_of(data)))}
    # A signal may well rise for ever. What has the very length of the sampled ones is not taken for times.
    firsts = {name: _trials_of(data)[0] for name, data in entries.items()}
    lengths = {length_hint(firsts[name]) for name in entries.keys() - rising}
    bare = [name for name in entries if name in rising and len(firsts[name]) not in lengths]
    trains = {name: _trials_of(data) for name, data in entries.items() if name in bare or is_events(data)}
    if not trains:
        return None, entries
    if len({len(each) for each in trains.values()}) > 1:
        raise MlpwsError("The spike trains differ in their number of trials; give each the same trials.")
    by_trial = [dict(zip(trains, each, strict=True)) for each in zip(*trains.values(), strict=True)]
    events = as_events(by_trial if len(by_trial) > 1 else by_trial[0], len(by_trial))
    if bare:
        cause = f"{counted(len(bare), 'signal')} only ever rose, and so became spike times: {listed(bare, 5)}"
        events.findings.append(Finding("assumed_times", cause, is_note=True))
    return events, {name: data for name, data in entries.items() if name not in trains}


def _trials_of(data: Any) -> Sequence[Any]:
    return data if isinstance(data, list | tuple) and len(data) and hasattr(data[0], "__len__") else [data]


def _is_sorted(data: Any) -> bool:
    """Whether data are a plain vector of numbers that never fall and seldom stay, as the times of events do."""
    if not (type(data) is np.ndarray or isinstance(data, list | tuple)) or _trials_of(data) is data:
        return False
    values = np.asarray(data)
    if values.ndim != 1 or values.dtype.kind != "f":
        return False
    steps = np.diff(values)
    return bool((steps >= 0).all() and 2 * np.count_nonzero(steps) >= len(steps))


def _as_signal(label: str, data: Any, layout: Sequence[str] | None, has_features: bool) -> Signal:
    """Return an array as a signal. A matrix is `[time, signal]` if it `has_features`, or else `[trial, time]`."""
    if type(data) is np.ndarray and data.dtype.kind in "biu":  # whose small numbers stay small
        limits.check_size(label, data.size, 8 * limits.MAX_VALUES // data.itemsize, "values")
        values: Any = data.view(np.uint8) if data.dtype.kind == "b" else data
    else:
        values = plain_values(data, label, layout)
    if layout and not is_xarray(data):
        return to_signal(label, values, layout, _REMEDY)
    is_matrix = has_features and not isinstance(values, list) and values.ndim == 2
    if has_features and not is_xarray(data):
        _refuse_time_last(values if not is_matrix else [values], is_matrix)
    return to_signal(label, values, ONE_RECORDING if is_matrix else AXES, _REMEDY)


def _refuse_time_last(trials: Any, is_single: bool) -> None:
    """Refuse `[signal, time]`, as MNE and most imaging software have it."""
    if not len(trials) or np.ndim(trials[0]) != 2 or not 0 < len(trials[0]) < trials[0].shape[1]:
        return
    if is_single or dependence([each for each in trials[:50] if each.shape == trials[0].shape]).is_only_along:
        axes = [] if is_single else ["trial"]
        turned, plain = (
            Option("dataset.layout", axes + each) for each in (["feature", "time"], ["time", "feature"])
        )
        steps, count = trials[0].shape
        raise MlpwsError(
            f"There would be {count} signals of {counted(steps, 'step')}, so time seems to be the last axis; set "
            f"{turned} if it is, and otherwise {plain}."
        )


def _as_covariate(label: str, data: Any, first: Signal | None) -> Signal:
    """Return a covariate. It may be one waveform for all the trials of the `first` signal, or one value for each."""
    is_one_trial = first is None or first.trials.count == 1
    values = plain_values(data, label, None)
    is_matrix = is_one_trial and not isinstance(values, list) and values.ndim == 2
    signal = to_signal(label, values, ONE_RECORDING if is_matrix else AXES, _REMEDY)
    if first is None:
        return signal
    signal = for_each_trial(signal, first)
    if len(signal.values) == first.trials.count:
        return replace(signal, values=signal.values.repeat(first.trials.lengths, axis=0), trials=first.trials)
    return signal


def _names(name: str, data: Any, signal: Signal) -> list[str]:
    count = signal.values.shape[1]
    columns = getattr(_trials_of(data)[0], "columns", ())
    own = list(map(str, columns if len(columns) == count else range(count)))
    if not name:
        return own
    return [name] if count == 1 else [f"{name}/{each}" for each in own]


def _sampled(
    found: Sequence[tuple[list[str], Signal]], series: Sequence[Series], sources: Sequence[Any]
) -> Sampled:
    """Return the signals as vectors, once it is known that they share their steps."""
    (first, *_), trials = found[0][0], found[0][1].trials
    stamps = shared_stamps(series) if series else None
    for names, signal in found:
        if not np.array_equal(signal.trials.lengths, trials.lengths):
            sizes = [
                f"{counted(each.lengths.sum(), 'step')} in {counted(each.count, 'trial')}"
                for each in (trials, signal.trials)
            ]
            raise unequal_clocks(quoted(first), quoted(names[0]), " against ".join(sizes))
    indexed = [(names[0], data) for (names, _), data in zip(found, sources, strict=False) if is_pandas(data)]
    for name, data in indexed:
        if not data.index.equals(indexed[0][1].index):
            raise unequal_clocks(quoted(indexed[0][0]), quoted(name), "their indexes differ")
    vectors: list[tuple[str, NDArray[Any]]] = [
        (name, np.ascontiguousarray(column))
        for names, signal in found
        for name, column in zip(names, signal.values.T, strict=True)
    ]
    return Sampled(by_name(vectors), trials, stamps or shared_index(sources, trials))
