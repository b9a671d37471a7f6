"""Turning whatever holds numbers in memory into NumPy arrays. torch and pandas are known by their methods."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Values
from mlpws.io.readers.parsing.numbers import to_floats

SHAPE_REMEDY = "pass arrays shaped [trial, time, feature], or name their axes with layout"


def is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def is_plain_vector(data: Any) -> bool:
    """Say whether data are one row of numbers or words, and no object with a clock of its own."""
    if isinstance(data, list | tuple):
        return bool(data) and not _is_series(data[0])
    is_bare = is_pandas(data) or not {"rescale", "dims", "time_support"} & set(dir(data))
    return getattr(data, "ndim", 0) == 1 and is_bare and not any(map(_is_series, data[:1]))


def as_values(data: Any, label: str) -> Values:
    """Return data as one array of floats, or as a list with one for each trial. A pandas object is one trial."""
    if is_pandas(data):
        return [_as_array(data, label)]
    is_ragged = isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1
    if (is_ragged or isinstance(data, list | tuple)) and len(data) and _is_series(data[0]):
        trials = [_as_array(trial, label) for trial in data]
        limits.check_size(label, sum(trial.size for trial in trials), limits.MAX_VALUES, "values")
        is_matrix = len(trials) > 1 and {each.shape for each in trials} == {(len(trials[0]),)}
        return np.stack(trials) if is_matrix else trials
    return _as_array(data, label)


def stamps_of(index: Any) -> NDArray[Any]:
    """Return the values of a pandas index, with periods as numbers and dates without a time zone."""
    if type(index).__name__ == "PeriodIndex":
        return np.asarray(index.asi8)
    if getattr(index, "tz", None):
        # Days go by the local calendar, in which summer time shortens none.
        local = index.tz_localize(None)
        index = local if (local - local.normalize()).nunique() == 1 else index.tz_convert(None)
    return np.asarray(index)


def _is_series(item: Any) -> bool:
    return isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0


def _as_array(data: Any, label: str) -> NDArray[Any]:
    """Return data as floats, with NaN for what is masked."""
    limits.check_size(label, math.prod(getattr(data, "shape", ())), limits.MAX_VALUES, "values")
    try:
        array = _tensor_values(data) if hasattr(data, "detach") else np.asarray(data)
    except (TypeError, ValueError, RuntimeError) as error:
        raise MlpwsError(f"{label} is not a regular array of numbers; {SHAPE_REMEDY}.") from error
    if array.ndim == 0:
        raise MlpwsError(
            f"{label} holds a single {type(data).__name__} where a series belongs; {SHAPE_REMEDY}."
        )
    numbers = to_floats(array, label)
    return np.where(np.ma.getmaskarray(data), np.nan, numbers) if np.ma.isMaskedArray(data) else numbers


def _tensor_values(tensor: Any) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    try:
        return np.asarray(tensor.numpy())
    except TypeError:  # NumPy has no bfloat16
        return np.asarray(tensor.float().numpy())
