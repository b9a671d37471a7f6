"""What an HDF5 dataset says of its values and axes, in HDF5's own terms and in those of netCDF (CF)."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Flags
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES
from mlpws.io.readers.parsing.names import folded_stem, time_unit
from mlpws.io.readers.wording import quoted

_TRIAL_AXES = (*TRIAL_NAMES, "sweep", "sweeps", "repeat", "repeats", "repetition", "epoch", "epochs")


def attribute(node: Any, key: str) -> str:
    """Return an attribute as text, which some programs save in an array of one. It is empty if absent."""
    value = node.attrs.get(key, "")
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def unit_of_time(node: h5py.Dataset) -> str | None:
    return time_unit(attribute(node, "units") or attribute(node, "unit"))


def is_bare_dimension(node: h5py.Dataset) -> bool:
    """Say whether a dataset holds nothing, and is only how netCDF saves an axis without coordinates."""
    return attribute(node, "NAME").startswith("This is a netCDF dimension but not a netCDF variable")


def is_time_axis(node: h5py.Dataset) -> bool:
    """Say whether a dataset is a dimension scale that holds times."""
    return attribute(node, "CLASS") == "DIMENSION_SCALE" and bool(unit_of_time(node)) and node.ndim == 1


def unpacked(node: h5py.Dataset, stored: NDArray[Any]) -> NDArray[Any]:
    """Return the values that the `stored` numbers stand for, with NaN for those marked as missing."""
    if stored.dtype.kind not in "iuf":
        return stored
    missing = is_filled_in(node, stored)
    values = stored = _unsigned(node, stored)
    scale, offset = _numbers(node, "scale_factor", 1), _numbers(node, "add_offset", 1)
    if len(scale):
        values = values * scale.astype(float)[0]
    if len(offset):
        values = values + offset.astype(float)[0]
    both = _numbers(node, "valid_range", 2)
    for bounds, lies_beyond in (
        (both[:1], np.less),
        (both[1:], np.greater),
        (_numbers(node, "valid_min", 1), np.less),
        (_numbers(node, "valid_max", 1), np.greater),
    ):
        if not len(bounds):
            continue
        # Limits are those of the stored numbers, unless they are fractions where those are whole.
        if bounds.dtype.kind == "f" and stored.dtype.kind != "f":
            missing |= lies_beyond(values.astype(bounds.dtype), bounds[0])
        else:
            missing |= lies_beyond(stored, _in_precision_of(stored, _unsigned(node, bounds))[0])
    return np.where(missing, np.nan, values) if missing.any() else values


def is_filled_in(node: h5py.Dataset, stored: NDArray[Any] | h5py.Dataset) -> Flags:
    """Mark the `stored` numbers that the dataset declares to stand for no value."""
    marks = [_numbers(node, "_FillValue"), _numbers(node, "missing_value")]
    # HDF5's own fill value is 0 unless one was chosen. netCDF chooses one even for bytes, and means nothing by it.
    is_netcdf_byte = stored.dtype.itemsize == 1 and "_NCProperties" in node.file.attrs
    if node.dtype.kind in "iuf" and node.fillvalue != 0 and not is_netcdf_byte:
        marks.append(np.array([node.fillvalue]))
    missing = np.zeros(stored.shape, bool)
    for each in filter(len, marks):
        missing |= np.isin(stored, _in_precision_of(stored, each))
    return missing


def standard_order(node: h5py.Dataset) -> tuple[int, ...] | None:
    """Return the order of axes that gives `[trial, time, feature]`, or `[time, feature]` where a matrix has no trials.

    None unless the dataset names its axes so that this order shows.
    """
    if node.ndim not in (2, 3):
        return None
    kinds = [_kind_of_axis(axis) for axis in node.dims]
    if kinds.count("time") != 1 or kinds.count("trial") > 1:
        return None
    if node.ndim == 3 and "trial" not in kinds:
        return None
    return tuple(sorted(range(node.ndim), key=lambda axis: ("trial", "time", None).index(kinds[axis])))


def has_trial_axis(node: h5py.Dataset) -> bool:
    return "trial" in map(_kind_of_axis, node.dims)


def _kind_of_axis(axis: Any) -> str | None:
    """Return "trial" or "time" if the label or a scale of an axis says so."""
    scales = axis.values()
    names = [axis.label, *((scale.name or "").rpartition("/")[2] for scale in scales)]
    stems = {folded_stem(name) for name in names}
    if stems.intersection(_TRIAL_AXES):
        return "trial"
    return "time" if stems.intersection(TIME_NAMES) or any(map(is_time_axis, scales)) else None


def _numbers(node: h5py.Dataset, key: str, count: int | None = None) -> NDArray[Any]:
    """Return the numbers in an attribute, which have to be `count` if that is given, or none if it is absent."""
    if key not in node.attrs:
        return np.empty(0)
    numbers = np.ravel(node.attrs[key])
    try:
        numbers = numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
    except (ValueError, TypeError):
        numbers = np.empty(0)
    if not len(numbers) or len(numbers) != (count or len(numbers)):
        raise MlpwsError(
            f"The attribute {key} of {quoted(node.name)} is not {'two numbers' if count == 2 else 'a number'}; "
            "correct it, or save the values as they are meant and remove it."
        )
    return numbers


def _unsigned(node: h5py.Dataset, numbers: NDArray[Any]) -> NDArray[Any]:
    """Return whole numbers without a sign if the dataset asks for that, since netCDF's classic types all have one."""
    if numbers.dtype.kind == "i" and attribute(node, "_Unsigned").lower() == "true":
        return numbers.view(numbers.dtype.str.replace("i", "u"))
    return numbers


def _in_precision_of(stored: NDArray[Any] | h5py.Dataset, numbers: NDArray[Any]) -> NDArray[Any]:
    """Round an attribute's numbers as the `stored` ones are, or a double would miss the same number in single."""
    with np.errstate(over="ignore"):
        return numbers.astype(stored.dtype) if stored.dtype.kind == "f" else numbers
