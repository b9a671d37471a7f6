"""The labels of pandas and xarray objects, and the axes of signals that have no clock of their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.clocks.clock import measure_clock
from mlpws.io.readers.clocks.stamps import Stamps
from mlpws.io.readers.contents import Values
from mlpws.io.readers.memory.objects import in_standard_order, is_labelled, labels_of
from mlpws.io.readers.memory.values import as_values, is_pandas, stamps_of
from mlpws.io.readers.parsing.names import SECONDS_IN, split_unit
from mlpws.io.readers.parsing.times import to_times
from mlpws.io.readers.signals.trials import TrialSpans

INDEX_REMEDY = "pass a list of trials, or drop the index with reset_index(drop=True)"


def plain_values(data: Any, label: str, layout: Sequence[str] | None) -> Values:
    """Given a layout, a DataFrame is a matrix like any other."""
    values = as_values(in_standard_order(data, label), label)
    return values[0] if layout and is_pandas(data) else values


def require_same_labels(sources: Sequence[Any], axis: str) -> None:
    """Values are paired by their order, and xarray would pair them by their labels."""
    indexes = [index for data in sources if (index := labels_of(data, axis)) is not None]
    if not all(indexes[0].equals(each) for each in indexes):
        raise MlpwsError(
            f"The signals have different labels along the {axis}; align them with s, x = xarray.align(s, x), or pass "
            "their values with to_numpy()."
        )


def shared_index(sources: Sequence[Any], trials: TrialSpans) -> Stamps | None:
    """The times or row numbers, which show the gaps that `dropna` and filters leave."""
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
    stamps *= len(trials.lengths) if len(stamps) == 1 else 1
    kinds = {stamp.dtype.kind for stamp in stamps}
    is_clock = kinds <= set("iuf") or kinds in ({"m"}, {"M"})
    if not is_clock or list(map(len, stamps)) != list(trials.lengths) or max(trials.lengths) < 2:
        return None
    times, in_seconds = to_times(np.concatenate(stamps), "the index")
    unit = "s" if in_seconds else split_unit(str(indexes[0][0].name))[1]
    is_elapsed = kinds <= set("fm") or (unit is not None and not in_seconds)
    times = times * SECONDS_IN[unit or "s"]
    return Stamps(times, "the index", unit and "s", expects_unit=False, is_elapsed=is_elapsed)


def counted_rows(numbers: Floats, trials: TrialSpans, file: str, rate: float | None) -> Stamps:
    """From the row numbers that were saved with a table. `rate` is that of its rows, in hertz."""
    label = f"the row numbers of {file}"
    try:
        clock = measure_clock(numbers, trials, label, INDEX_REMEDY)
        clock.require_even(label, trials)
    except MlpwsError as error:
        raise MlpwsError(
            f"The row numbers of {file} start again or skip often, so tables were joined or many rows dropped; name "
            f"the trials with {Option('dataset.trial')}, or set {Option('dataset.time', False)} if each row follows "
            "the one above."
        ) from error
    return Stamps(numbers / clock.step, label, None, rate, expects_unit=False)


def _indexes(data: Any) -> list[Any]:
    """One for each trial, or one for all."""
    parts = data if isinstance(data, list | tuple) else [data]
    if not all(is_pandas(each) or is_labelled(each) for each in parts):
        return []
    indexes = [each.index if is_pandas(each) else labels_of(each, "time") for each in parts]
    return [] if any(each is None for each in indexes) else indexes
