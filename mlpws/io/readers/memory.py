"""Read arrays in memory."""

import datetime
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.clock import measure_clock
from mlpws.io.readers.contents import Values
from mlpws.io.readers.layout import AXES, check_aligned, infer_layout, side_by_side, to_signal
from mlpws.io.readers.objects import in_standard_order
from mlpws.io.readers.orientation import rows_are_steps
from mlpws.io.readers.rebinning import coarsening, rebinned
from mlpws.io.readers.segments import split_at_gaps, transformed
from mlpws.io.readers.timed import from_objects
from mlpws.io.readers.times import to_times
from mlpws.io.readers.trials import Signal
from mlpws.io.readers.values import SHAPE_REMEDY, as_values, is_pandas
from mlpws.io.readers.wording import quoted
from mlpws.options import Option
from mlpws.recording import Recording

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
    if recording := from_objects(labelled, dt, transform, layout or AXES):
        return recording
    labelled = [(label, in_standard_order(data, label)) for label, data in labelled]
    named, sources = (
        [(str(label), as_values(data, label)) for label, data in labelled],
        [data for _, data in labelled],
    )
    layout, findings = (layout, []) if layout else _likely_layout(named)
    stimulus, *others = (
        _with_column_names(side_by_side([to_signal(label, values, layout, SHAPE_REMEDY)], SHAPE_REMEDY), data)
        for (label, values), data in zip(named, sources, strict=True)
    )
    for other in others:
        check_aligned(stimulus, other, SHAPE_REMEDY)

    jumps = times = unit = None
    factor = 1
    if (index := _shared_index(sources)) is not None and len(index) == len(stimulus.values):
        times, in_seconds = to_times(index, "the index")
        clock = measure_clock(times, stimulus.trials, "the index", _INDEX_REMEDY)
        clock.require_even("the index", stimulus.trials)
        jumps, unit = clock.jumps, 1.0 if in_seconds else dt and dt / clock.step
        factor, dt = coarsening(clock, 1.0, dt, "the index") if in_seconds else (1, dt)
    response, *z = others
    signals = [transformed(stimulus, transform), response, *([side_by_side(z, SHAPE_REMEDY)] if z else [])]
    return rebinned(split_at_gaps(signals, dt, findings, jumps, times, unit), factor, dt or 1.0)


def _likely_layout(named: Sequence[tuple[str, Values]]) -> tuple[Sequence[str], list[Finding]]:
    layout, findings = infer_layout(named, SHAPE_REMEDY)
    matrices = [values for _, values in named if not isinstance(values, list) and values.ndim == 2]
    if layout != AXES or len(matrices) < len(named):
        return layout, findings
    each = (
        Option("dataset.layout", axes) for axes in (["trial", "time"], ["time", "feature"], ["time", "trial"])
    )
    are_steps, findings = rows_are_steps(matrices, "to settle it, set {} or {}, or {}".format(*each))
    return AXES[are_steps:], findings


def checked_dt(dt: Any) -> float | None:
    if isinstance(dt, datetime.timedelta | np.timedelta64):
        dt = dt.total_seconds() if isinstance(dt, datetime.timedelta) else dt / np.timedelta64(1, "s")
    elif hasattr(dt, "rescale"):  # a quantity, as neo has them
        dt = float(dt.rescale("s").magnitude)
    if dt is not None and (isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf):
        raise MlpwsError(f"dt is {quoted(dt)}; give the step as a positive number of seconds, or None.")
    return None if dt is None else float(dt)


def _with_column_names(signal: Signal, data: Any) -> Signal:
    if not (is_pandas(data) and data.ndim == 2):
        return signal
    return Signal(signal.values, [f"column {quoted(name)}" for name in data.columns], signal.trials)


def _shared_index(sources: list[Any]) -> NDArray[Any] | None:
    """The times or row numbers of pandas input, which show the gaps that `dropna` and filters leave."""
    parts = [data if isinstance(data, list | tuple) else [data] for data in sources]
    indexes = [[trial.index for trial in trials] for trials in parts if all(map(is_pandas, trials))]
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
