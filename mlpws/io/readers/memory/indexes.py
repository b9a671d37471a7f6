"""The indexes of pandas and xarray objects, which have to agree and may hold times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.clocks.stamps import Stamps
from mlpws.io.readers.contents import Values
from mlpws.io.readers.memory.objects import in_standard_order, is_xarray, labels_of
from mlpws.io.readers.memory.values import as_values, is_pandas, stamps_of
from mlpws.io.readers.parsing.names import SECONDS_IN, split_unit
from mlpws.io.readers.parsing.times import to_times
from mlpws.io.readers.signals.trials import TrialSpans

INDEX_REMEDY = "pass a list of trials, or drop the index with reset_index(drop=True)"


def plain_values(data: Any, label: str, layout: Sequence[str] | None) -> Values:
    """Return the values of an array or object without its index. Given a layout, a DataFrame is just a matrix."""
    values = as_values(in_standard_order(data, label), label)
    return values[0] if layout and is_pandas(data) else values


def require_same_labels(sources: Sequence[Any], axis: str) -> None:
    """Refuse xarray objects whose labels differ along an axis, since values are paired by their order."""
    indexes = [index for data in sources if (index := labels_of(data, axis)) is not None]
    if not all(indexes[0].equals(each) for each in indexes):
        raise MlpwsError(
            f"The signals have different labels along the {axis}; align them with s, x = xarray.align(s, x), or pass "
            "their values with to_numpy()."
        )


def shared_index(sources: Sequence[Any], trials: TrialSpans) -> Stamps | None:
    """Return the times or row numbers in the signals' index, or None if they have no such index.

    These show the gaps that `dropna` and filters leave.
    """
    require_same_labels(sources, "time")
    indexes = [own for data in sources if (own := _indexes(data))]
    if not indexes:
        return None
    if not all(
        ours.equals(theirs) for other in indexes for ours, theirs in zip(indexes[0], other, strict=False)
    ):
        raise MlpwsError(
            "The signals have different indexes; align them, or pass their values with to_numpy()."
        )
    if any(index.nlevels > 1 for index in indexes[0]):
        raise MlpwsError(f"The index has several levels, which may mark trials; {INDEX_REMEDY}.")
    stamps = [stamps_of(index) for index in indexes[0]]
    if len(stamps) == 1:
        stamps *= trials.count
    kinds = {stamp.dtype.kind for stamp in stamps}
    is_clock = kinds <= set("iuf") or kinds in ({"m"}, {"M"})
    if not is_clock or list(map(len, stamps)) != list(trials.lengths) or max(trials.lengths) < 2:
        return None
    times, in_seconds = to_times(np.concatenate(stamps), "the index")
    unit = "s" if in_seconds else split_unit(str(indexes[0][0].name))[1]
    is_elapsed = kinds <= set("fm") or (unit is not None and not in_seconds)
    times = times * SECONDS_IN[unit or "s"]
    return Stamps(times, "the index", "s" if unit else None, expects_unit=False, is_elapsed=is_elapsed)


def _indexes(data: Any) -> list[Any]:
    """Return the index in time of each trial, or one for all, or none if the data lack any."""
    parts = data if isinstance(data, list | tuple) else [data]
    if not all(is_pandas(each) or is_xarray(each) for each in parts):
        return []
    indexes = [each.index if is_pandas(each) else labels_of(each, "time") for each in parts]
    return [] if any(each is None for each in indexes) else indexes
