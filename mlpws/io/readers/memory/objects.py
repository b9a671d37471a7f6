"""Reading pynapple, neo and xarray objects, and bare spike times.

Each is known by its attributes, so that no library is imported. pynapple's have a `time_support`, which lists the
intervals that were recorded, times `t`, and values `d` unless they are events. neo's quantities can `rescale`.
"""

from collections.abc import Mapping
from operator import length_hint
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.events import Cell, Events
from mlpws.io.readers.clocks.series import Series
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES
from mlpws.io.readers.parsing.names import SECONDS_IN, folded, time_unit
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.parsing.times import to_times
from mlpws.io.readers.signals.layout import AXES, to_signal
from mlpws.io.readers.wording import listed

_REMEDY = "give every trial the same features"
_FEWEST_SPIKES = 10  # sorted values, up to which an array is not taken for spike times
_PICTURE_NAMES = {"x", "y", "row", "column", "col", "feature"}  # of dimensions that are surely no trials
_SWEEP_NAMES = (*TRIAL_NAMES, "sweep", "sweeps", "epoch", "epochs", "repeat", "repeats")


def as_series(data: Any, label: str) -> Series | None:
    """Return an object as a series, or None unless it has a clock in known units. A list has one for each trial."""
    parts = data if isinstance(data, list | tuple) else [data]
    sweeps = []
    for part in parts:
        if (own := _sweeps(part, label)) is None:
            return None
        sweeps += own
    if not sweeps:
        return None
    values = [to_floats(np.asarray(each).reshape(len(each), -1), label) for each, _ in sweeps]
    signal = to_signal(label, values, AXES, _REMEDY)
    times = np.concatenate([each for _, each in sweeps])
    breaks = None
    if any(len(getattr(part, "time_support", ())) > 1 for part in parts):
        epochs = np.concatenate([_epochs(part) for part in parts])
        breaks = (np.diff(epochs, prepend=epochs[0]) > 0) & ~signal.trials.first_steps()
    return Series(label, signal, times, breaks=breaks)


def half_bin(data: Any) -> float:
    """Return the seconds by which an object's times follow the onsets of its samples: half a step, or zero.

    pynapple's `count` and `bin_average` give the centres of bins, which show by lying half a step into each
    interval of the support.
    """
    data = data[0] if _is_ragged(data) else data
    if not hasattr(data, "time_support") or not hasattr(data, "d") or len(data.t) < 2:
        return 0.0
    epochs, firsts = np.unique(_epochs(data), return_index=True)
    leads = np.asarray(data.t)[firsts] - np.asarray(data.time_support.start)[epochs]
    is_centred = np.isclose(leads, np.median(np.diff(data.t)) / 2, rtol=1e-3, atol=0)
    return float(leads[0]) if is_centred.all() else 0.0


def is_xarray(data: Any) -> bool:
    return hasattr(data, "dims") and hasattr(data, "coords")


def labels_of(data: Any, axis: str) -> Any:
    """Return the index of an xarray object along the axis "time" or "trial", if it has one."""
    if not is_xarray(data):
        return None
    name = _dimension(data, TIME_NAMES if axis == "time" else _SWEEP_NAMES)
    return data.indexes.get(next(iter(data.dims)) if axis == "time" and len(data.dims) == 1 else name)


def in_standard_order(data: Any, label: str) -> Any:
    """Return an xarray object as `[trial, time, feature]`, by its dimensions' names. Others stay as they are."""
    if not is_xarray(data):
        return data
    data = data.to_dataarray("feature") if hasattr(data, "data_vars") else data
    limits.check_size(label, data.size, limits.MAX_VALUES, "values")
    time = data.dims[0] if data.ndim == 1 else _dimension(data, TIME_NAMES)
    trial = _dimension(data, _SWEEP_NAMES)
    if time is None or (trial is None and data.ndim > 2 and not _is_picture(data)):
        raise MlpwsError(
            f"The dimensions of {label} are {listed(data.dims)}; call that of time 'time', and that of any "
            "trials 'trial'."
        )
    values = data.transpose(*([trial] if trial else []), time, ...).to_numpy()
    return values.reshape(data.sizes[trial] if trial else 1, data.sizes[time], -1)


def as_events(data: Any, trials: int) -> Events:
    """Return spike times as events. A list holds the cells, or one item for each trial if there are several."""
    parts = data if trials > 1 and isinstance(data, list | tuple) else [data]
    cells = list(map(_cells, parts))
    if len(cells) != trials or len({tuple(each) for each in cells}) > 1:
        raise MlpwsError(f"There are {trials} trials; give a list with the spikes of the same cells in each.")
    joined = [Cell.of_trials(name, [np.sort(each[name]) for each in cells]) for name in cells[0]]
    unobserved = dict(enumerate(map(_unobserved, parts)))
    return Events(joined, np.empty((0, 2)), [], unobserved, are_named=hasattr(parts[0], "keys"))


def are_bare_times(data: Any, stimulus: Any) -> bool:
    """Say whether plain arrays can only be spike times: they are sorted, and no axis of the stimulus is as long."""
    if not (parts := bare_vectors(data)):
        return False
    trials = stimulus if _is_ragged(stimulus) else [stimulus]
    sizes = {size for each in trials for size in getattr(each, "shape", None) or [length_hint(each)]}
    is_sorted = all((np.diff(each) >= 0).all() for each in parts)
    return (
        is_sorted
        and sum(map(len, parts)) > _FEWEST_SPIKES
        and (isinstance(data, Mapping) or not set(map(len, parts)) <= sizes)
    )


def bare_vectors(data: Any) -> list[Floats]:
    """Return the vectors of floats in an array, or a list or mapping of such. Empty if it holds anything else."""
    if isinstance(data, Mapping):
        parts = list(data.values())
    elif _is_ragged(data):
        parts = list(data)
    else:
        parts = [data]
    is_bare = all(type(each) is np.ndarray and each.ndim == 1 and each.dtype.kind == "f" for each in parts)
    return parts if is_bare else []


def is_events(data: Any) -> bool:
    """Say whether data are pynapple's or neo's spike trains, or a list or dict of such."""
    data = list(data.values()) if isinstance(data, dict) else data
    if isinstance(data, list | tuple):
        return bool(data) and all(map(is_events, data))
    is_group = hasattr(data, "time_support") and hasattr(data, "keys") and not hasattr(data, "t")
    is_stamps = hasattr(data, "time_support") and hasattr(data, "t") and not hasattr(data, "d")
    return is_group or is_stamps or type(data).__name__ in ("SpikeTrain", "SpikeTrainList")


def _sweeps(data: Any, label: str) -> list[tuple[Any, Floats]] | None:
    """Return the values and the seconds of each trial of an object, or None unless it has a clock in known units."""
    if is_events(data):
        raise MlpwsError(f"{label} holds event times, which only s and x may; bin them into counts first.")
    if (
        hasattr(data, "time_support")
        or hasattr(data, "sampling_period")
        or hasattr(data, "sampling_intervals")
    ):
        limits.check_size(label, float(np.prod(data.shape)), limits.MAX_VALUES, "values")
        if hasattr(data, "time_support"):
            return [(data.d[:], np.asarray(data.t))]
        data = data.load() if hasattr(data, "load") else data
        return [(data.magnitude, _seconds(data.times))]
    if not is_xarray(data):
        return None
    values, name = in_standard_order(data, label), _dimension(data, TIME_NAMES)
    if name not in data.coords:
        return None
    times, in_seconds = to_times(data[name].to_numpy(), label)
    unit = (
        "s" if in_seconds else time_unit(str(data[name].attrs.get("units") or data[name].attrs.get("unit")))
    )
    return [(trial, times * SECONDS_IN[unit]) for trial in values] if unit else None


def _cells(data: Any) -> dict[str, Floats]:
    """Return the spike times in seconds of each cell of one trial, by its name."""
    if hasattr(data, "t"):
        return {"1": np.asarray(data.t, float)}
    if hasattr(data, "keys"):
        return {str(key): _seconds(data[key]) for key in data.keys()}  # noqa: SIM118
    if _is_ragged(data) or type(data).__name__ == "SpikeTrainList":
        return {str(number): _seconds(each) for number, each in enumerate(data, 1)}
    return {"1": _seconds(data)}


def _seconds(times: Any) -> Floats:
    if hasattr(times, "rescale"):
        return np.asarray(times.magnitude, float) * float(times.units.rescale("s").magnitude)
    return np.asarray(getattr(times, "t", times), float)


def _unobserved(data: Any) -> Floats:
    """Return the `[span, (start, stop)]` seconds in which a cell was not recorded. Those must not count as silence."""
    if isinstance(data, dict | list | tuple) or type(data).__name__ == "SpikeTrainList":
        members = data.values() if isinstance(data, dict) else data
        return np.vstack([np.empty((0, 2)), *map(_unobserved, members)])
    if hasattr(data, "time_support"):
        edges = np.column_stack([data.time_support.start, data.time_support.end]).ravel()
        # Where none was given, pynapple makes a support that runs from the first spike to the last.
        if np.isin(edges, np.concatenate([[], *_cells(data).values()])).all():
            return np.empty((0, 2))
    elif hasattr(data, "t_stop"):
        edges = np.array([_seconds(data.t_start), _seconds(data.t_stop)])
    else:
        return np.empty((0, 2))
    return np.r_[-np.inf, edges, np.inf].reshape(-1, 2)


def _epochs(data: Any) -> Integers:
    """Return the interval of its support in which each sample of a pynapple object lies."""
    return np.searchsorted(np.asarray(data.time_support.start), np.asarray(data.t), side="right") - 1


def _is_ragged(data: Any) -> bool:
    """Say whether data are a list of arrays, and not of numbers."""
    return isinstance(data, list | tuple) and bool(data) and hasattr(data[0], "__len__")


def _dimension(data: Any, names: tuple[str, ...]) -> Any:
    """Return the dimension of an xarray object that has one of these folded names, or None."""
    return next((each for each in data.dims if folded(str(each)) in names), None)


def _is_picture(data: Any) -> bool:
    return {folded(str(each)) for each in data.dims} - set(TIME_NAMES) <= _PICTURE_NAMES
