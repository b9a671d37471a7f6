"""Read arrays in memory. torch and pandas are recognised by their methods, so neither is imported."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.data.readers import limits
from mlpws.data.readers.clock import measure_clock
from mlpws.data.readers.contents import Values
from mlpws.data.readers.layout import FEW_STEPS, check_aligned, infer_layout, side_by_side, to_signal
from mlpws.data.readers.numbers import to_floats
from mlpws.data.readers.segments import split_at_gaps, transformed
from mlpws.data.readers.times import to_times
from mlpws.data.readers.trials import Signal
from mlpws.data.readers.wording import quoted
from mlpws.data.recording import Recording
from mlpws.errors import MlpwsError
from mlpws.findings import Finding

_SHAPE_REMEDY = "pass arrays shaped [trial, time, feature], with a first axis of length 1 for one recording"
_INDEX_REMEDY = "pass a list of trials, or drop the index with reset_index(drop=True)"


def from_arrays(s: Any, x: Any, dt: float | None, transform: str | None = None) -> Recording:
    """Each of `s` and `x` is `[time]`, `[trial, time]`, `[trial, time, feature]`, or a list of trials.

    A trial in a list, like a pandas Series or DataFrame, is `[time]` or `[time, feature]`.
    """
    dt = checked_dt(dt)
    named = [("s", _as_values(s, "s")), ("x", _as_values(x, "x"))]
    layout, findings = infer_layout(named, _SHAPE_REMEDY)
    stimulus, response = (
        _with_column_names(
            side_by_side([to_signal(label, values, layout, _SHAPE_REMEDY)], _SHAPE_REMEDY), data
        )
        for (label, values), data in zip(named, (s, x), strict=True)
    )
    check_aligned(stimulus, response, _SHAPE_REMEDY)
    trials, longest = len(stimulus.trials.lengths), int(stimulus.trials.lengths.max())
    if longest < min(FEW_STEPS, trials) and all(isinstance(v, list) or v.ndim == 2 for _, v in named):
        doubt = f"s and x have {trials} rows of length {longest}, which could be trials or steps"
        if longest == 1:
            raise MlpwsError(f"{doubt}; {_SHAPE_REMEDY}.")
        findings.append(
            Finding(
                "assumed_layout",
                f"{doubt}, and were read as trials",
                f"to settle it, {_SHAPE_REMEDY}",
                {"trials": trials, "steps": longest},
            )
        )

    jumps = untimed = None
    if (index := _shared_index(s, x)) is not None and len(index) == len(stimulus.values):
        times, in_seconds = to_times(index, "the index")
        clock = measure_clock(times, stimulus.trials, "the index", _INDEX_REMEDY)
        clock.require_even("the index", stimulus.trials)
        jumps, untimed = clock.jumps, np.isnan(times)
        dt = clock.agreed_dt(1.0, dt, "the index", "dt") if in_seconds else dt
    segments, gaps = split_at_gaps(transformed(stimulus, transform), response, jumps, untimed)
    return Recording(segments, dt, (*findings, *gaps))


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
        return trials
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


def _shared_index(s: Any, x: Any) -> NDArray[Any] | None:
    """The times or row numbers of pandas input, which show the gaps that `dropna` and filters leave."""
    parts = [data if isinstance(data, list | tuple) else [data] for data in (s, x)]
    indexes = [[trial.index for trial in trials] for trials in parts if all(map(_is_pandas, trials))]
    if not indexes:
        return None
    if not all(ours.equals(theirs) for ours, theirs in zip(indexes[0], indexes[-1], strict=False)):
        raise MlpwsError("s and x have different indexes; align them, or pass their values with to_numpy().")
    if any(index.nlevels > 1 for index in indexes[0]):
        raise MlpwsError(f"The index has several levels, which may mark trials; {_INDEX_REMEDY}.")
    stamps = [
        np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index) for index in indexes[0]
    ]
    kinds = {stamp.dtype.kind for stamp in stamps}
    is_clock = kinds <= set("iuf") or kinds in ({"m"}, {"M"})
    return np.concatenate(stamps) if is_clock and max(map(len, stamps)) > 1 else None
