"""Read arrays in memory. torch and pandas are recognised by their methods, so neither is imported."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.data.readers import limits
from mlpws.data.readers.clock import measure_clock
from mlpws.data.readers.contents import Values
from mlpws.data.readers.layout import AXES, check_aligned, infer_layout, side_by_side, to_signal
from mlpws.data.readers.numbers import to_floats
from mlpws.data.readers.orientation import rows_are_steps
from mlpws.data.readers.segments import split_at_gaps, transformed
from mlpws.data.readers.times import to_times
from mlpws.data.readers.trials import Signal
from mlpws.data.readers.wording import quoted
from mlpws.data.recording import Recording
from mlpws.errors import MlpwsError
from mlpws.findings import Finding

_SHAPE_REMEDY = "pass arrays shaped [trial, time, feature], with a first axis of length 1 for one recording"
_LAYOUT_REMEDY = "to settle it, set dataset.layout=[trial,time] or dataset.layout=[time,feature]"
_INDEX_REMEDY = "pass a list of trials, or drop the index with reset_index(drop=True)"


def from_arrays(
    s: Any,
    x: Any,
    dt: float | None,
    transform: str | None = None,
    given: Any = None,
    layout: Sequence[str] | None = None,
) -> Recording:
    """Each of `s`, `x` and `given` is `[time]`, `[trial, time]`, `[trial, time, feature]`, or a list of trials.

    A trial in a list, like a pandas Series or DataFrame, is `[time]` or `[time, feature]`. `given` may
    also hold several such signals by name.
    """
    dt = checked_dt(dt)
    covariates = given if isinstance(given, Mapping) else {} if given is None else {"given": given}
    labelled = [("s", s), ("x", x), *covariates.items()]
    named, sources = (
        [(str(label), _as_values(data, label)) for label, data in labelled],
        [data for _, data in labelled],
    )
    layout, findings = (layout, []) if layout else _likely_layout(named)
    stimulus, *others = (
        _with_column_names(
            side_by_side([to_signal(label, values, layout, _SHAPE_REMEDY)], _SHAPE_REMEDY), data
        )
        for (label, values), data in zip(named, sources, strict=True)
    )
    for other in others:
        check_aligned(stimulus, other, _SHAPE_REMEDY)

    jumps = times = unit = None
    if (index := _shared_index(sources)) is not None and len(index) == len(stimulus.values):
        times, in_seconds = to_times(index, "the index")
        clock = measure_clock(times, stimulus.trials, "the index", _INDEX_REMEDY)
        clock.require_even("the index", stimulus.trials)
        jumps, unit = clock.jumps, 1.0 if in_seconds else dt and dt / clock.step
        dt = clock.agreed_dt(1.0, dt, "the index", "dt") if in_seconds else dt
    response, *z = others
    signals = [transformed(stimulus, transform), response, *([side_by_side(z, _SHAPE_REMEDY)] if z else [])]
    return split_at_gaps(signals, dt, findings, jumps, times, unit)


def _likely_layout(named: Sequence[tuple[str, Values]]) -> tuple[Sequence[str], list[Finding]]:
    layout, findings = infer_layout(named, _SHAPE_REMEDY)
    matrices = [values for _, values in named if not isinstance(values, list) and values.ndim == 2]
    if layout != AXES or len(matrices) < len(named):
        return layout, findings
    are_steps, findings = rows_are_steps(matrices, _LAYOUT_REMEDY)
    return AXES[are_steps:], findings


def checked_dt(dt: Any) -> float | None:
    if dt is not None and (isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf):
        raise MlpwsError(f"dt is {quoted(dt)}; give the step as a positive number of seconds, or None.")
    return None if dt is None else float(dt)


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def _as_values(data: Any, label: str) -> Values:
    if _is_pandas(data):
        return [_as_array(data, label)]
    is_ragged = isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1
    if (is_ragged or isinstance(data, list | tuple)) and len(data) and _is_series(data[0]):
        trials = [_as_array(trial, label) for trial in data]
        limits.check_size(label, sum(trial.size for trial in trials), limits.MAX_VALUES, "values")
        is_matrix = len(trials) > 1 and {each.shape for each in trials} == {(len(trials[0]),)}
        return np.stack(trials) if is_matrix else trials
    return _as_array(data, label)


def _is_series(item: Any) -> bool:
    return isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0


def _as_array(data: Any, label: str) -> NDArray[Any]:
    limits.check_size(label, math.prod(getattr(data, "shape", ())), limits.MAX_VALUES, "values")
    try:
        array = _tensor_values(data) if hasattr(data, "detach") else np.asarray(data)
    except (TypeError, ValueError, RuntimeError) as error:
        raise MlpwsError(f"{label} is not a regular array of numbers; {_SHAPE_REMEDY}.") from error
    if array.ndim == 0:
        raise MlpwsError(
            f"{label} holds a single {type(data).__name__} where a series belongs; {_SHAPE_REMEDY}."
        )
    numbers = to_floats(array, label)
    return np.where(np.ma.getmaskarray(data), np.nan, numbers) if np.ma.isMaskedArray(data) else numbers


def _tensor_values(tensor: Any) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    try:
        return np.asarray(tensor.numpy())
    except TypeError:  # NumPy has no bfloat16
        return np.asarray(tensor.float().numpy())


def _with_column_names(signal: Signal, data: Any) -> Signal:
    if not (_is_pandas(data) and data.ndim == 2):
        return signal
    return Signal(signal.values, [f"column {quoted(name)}" for name in data.columns], signal.trials)


def _shared_index(sources: list[Any]) -> NDArray[Any] | None:
    """The times or row numbers of pandas input, which show the gaps that `dropna` and filters leave."""
    parts = [data if isinstance(data, list | tuple) else [data] for data in sources]
    indexes = [[trial.index for trial in trials] for trials in parts if all(map(_is_pandas, trials))]
    if not indexes:
        return None
    if not all(
        ours.equals(theirs) for other in indexes for ours, theirs in zip(indexes[0], other, strict=False)
    ):
        raise MlpwsError(
            "The signals have different indexes; align them, or pass their values with to_numpy()."
        )
    if any(index.nlevels > 1 for index in indexes[0]):
        raise MlpwsError(f"The index has several levels, which may mark trials; {_INDEX_REMEDY}.")
    stamps = [
        np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index) for index in indexes[0]
    ]
    kinds = {stamp.dtype.kind for stamp in stamps}
    is_clock = kinds <= set("iuf") or kinds in ({"m"}, {"M"})
    return np.concatenate(stamps) if is_clock and max(map(len, stamps)) > 1 else None
