"""Read arrays in memory."""

import datetime
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.recording import Recording
from mlpws.io.readers.clocks.stamps import on_shared_clock
from mlpws.io.readers.memory.indexes import INDEX_REMEDY, plain_values, require_same_labels, shared_index
from mlpws.io.readers.memory.objects import is_labelled
from mlpws.io.readers.memory.timed import from_objects
from mlpws.io.readers.memory.values import SHAPE_REMEDY, is_pandas
from mlpws.io.readers.signals.layout import (
    AXES,
    check_aligned,
    for_each_trial,
    require_axes,
    side_by_side,
    to_signal,
)
from mlpws.io.readers.signals.orientation import evident_layout
from mlpws.io.readers.signals.trials import Signal
from mlpws.io.readers.tables.columns import refuse_rising
from mlpws.io.readers.wording import quoted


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
    sources = [data for _, data in labelled]
    require_same_labels(sources, "trial")
    if recording := from_objects(labelled, dt, transform, layout):
        return recording
    require_axes(layout, not all(map(is_labelled, sources)))
    named = [(str(label), plain_values(data, label, layout)) for label, data in labelled]
    if layout or all(map(is_labelled, sources)):
        axes, findings = layout or AXES, list[Finding]()
    else:
        axes, findings = evident_layout(named, [1], states_axes=any(map(is_pandas, sources)))
    signals = [
        _with_column_names(
            side_by_side([to_signal(label, values, AXES if is_labelled(data) else axes, SHAPE_REMEDY)], ""),
            data,
        )
        for (label, values), data in zip(named, sources, strict=True)
    ]
    stimulus, response, *z = (for_each_trial(each, signals[1]) for each in signals)
    for other in (response, *z):
        check_aligned(stimulus, other, SHAPE_REMEDY)
    stamps = shared_index(sources, stimulus.trials)
    if not (stamps and stamps.unit) and not all(map(is_labelled, sources)):  # times leave no doubt
        refuse_rising(stimulus, layout, "bin such times into counts")
        refuse_rising(response, layout, "bin such times into counts")
    signals = [stimulus, response, *([side_by_side(z, SHAPE_REMEDY)] if z else [])]
    return on_shared_clock(signals, stamps, dt, transform, findings, INDEX_REMEDY)


def checked_dt(dt: Any) -> float | None:
    if isinstance(dt, datetime.timedelta | np.timedelta64):
        dt = dt.total_seconds() if isinstance(dt, datetime.timedelta) else dt / np.timedelta64(1, "s")
    elif hasattr(dt, "rescale"):  # a quantity, as neo has them
        dt = float(dt.rescale("s").magnitude)
    if dt is not None and (isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf):
        raise MlpwsError(f"dt is {quoted(dt)}; give the step as a positive number of seconds, or None.")
    return None if dt is None else float(dt)


def _with_column_names(signal: Signal, data: Any) -> Signal:
    if not (is_pandas(data) and data.ndim == 2 and data.shape == signal.values.shape):
        return signal
    return Signal(signal.values, [f"column {quoted(name)}" for name in data.columns], signal.trials)
