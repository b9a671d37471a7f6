"""Reading a recording from arrays in memory."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.recording import Recording
from mlpws.io.readers.clocks.stamps import on_shared_clock
from mlpws.io.readers.contents import Values
from mlpws.io.readers.memory.indexes import INDEX_REMEDY, plain_values, require_same_labels, shared_index
from mlpws.io.readers.memory.objects import is_xarray
from mlpws.io.readers.memory.timed import from_objects
from mlpws.io.readers.memory.values import SHAPE_REMEDY, is_pandas
from mlpws.io.readers.signals.layout import (
    AXES,
    check_aligned,
    for_each_trial,
    has_three_axes,
    require_axes,
    side_by_side,
    to_signal,
)
from mlpws.io.readers.signals.orientation import evident_layout
from mlpws.io.readers.signals.rising import refuse_rising
from mlpws.io.readers.signals.trials import Signal
from mlpws.io.readers.wording import quoted


def from_arrays(
    s: Any,
    x: Any,
    dt: float | None,
    transform: str | None = None,
    given: Any = None,
    layout: Sequence[str] | None = None,
) -> Recording:
    """Return the recording of a stimulus `s`, a response `x` and any covariates `given`.

    Each is `[time]`, `[trial, time]`, `[trial, time, feature]`, or a list of trials. A trial in a list, like a
    pandas Series or DataFrame, is `[time]` or `[time, feature]`. `given` may also hold several such signals by
    name.
    """
    dt = checked_dt(dt)
    labelled = [("s", s), ("x", x)]
    if isinstance(given, Mapping):
        labelled += given.items()
    elif given is not None:
        labelled.append(("given", given))
    sources = [data for _, data in labelled]
    require_same_labels(sources, "trial")
    if recording := from_objects(labelled, dt, transform, layout):
        return replace(recording, are_axes_stated=True)

    are_xarrays = all(map(is_xarray, sources))  # whose dimensions have names
    require_axes(layout, not are_xarrays)
    named = [(str(label), plain_values(data, label, layout)) for label, data in labelled]
    findings: list[Finding] = []
    axes = layout or AXES
    if not (layout or are_xarrays):
        axes, findings = evident_layout(named, [1], states_axes=any(map(is_pandas, sources)))
    signals = [
        _copied_signal(label, values, data, axes)
        for (label, values), data in zip(named, sources, strict=True)
    ]
    stimulus, response, *covariates = (for_each_trial(each, signals[1]) for each in signals)
    for other in (response, *covariates):
        check_aligned(stimulus, other, SHAPE_REMEDY)
    stamps = shared_index(sources, stimulus.trials)
    if not (stamps and stamps.unit) and not are_xarrays:  # times leave no doubt
        refuse_rising(stimulus, layout, "bin such times into counts")
        refuse_rising(response, layout, "bin such times into counts")
    signals = [stimulus, response]
    if covariates:
        signals.append(side_by_side(covariates, SHAPE_REMEDY))
    recording = on_shared_clock(signals, stamps, dt, transform, findings, INDEX_REMEDY)
    # A DataFrame is read as a list of one trial, but has only two axes.
    is_stated = bool(layout) or are_xarrays or (has_three_axes(named[1][1]) and not is_pandas(x))
    return replace(recording, are_axes_stated=is_stated)


def checked_dt(dt: Any) -> float | None:
    """Return a step in seconds, from a positive number, a `timedelta` or a quantity. None stays None."""
    if isinstance(dt, datetime.timedelta | np.timedelta64):
        dt = dt.total_seconds() if isinstance(dt, datetime.timedelta) else dt / np.timedelta64(1, "s")
    elif hasattr(dt, "rescale"):  # a quantity, as neo has them
        dt = float(dt.rescale("s").magnitude)
    if dt is not None and (isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf):
        raise MlpwsError(f"dt is {quoted(dt)}; give the step as a positive number of seconds, or None.")
    return None if dt is None else float(dt)


def _copied_signal(label: str, values: Values, data: Any, layout: Sequence[str]) -> Signal:
    """Return a copy of the `values` of `data` as a signal. A DataFrame's features go by the names of its columns."""
    signal = side_by_side([to_signal(label, values, AXES if is_xarray(data) else layout, SHAPE_REMEDY)])
    if is_pandas(data) and data.ndim == 2 and data.shape == signal.values.shape:
        return replace(signal, labels=[f"column {quoted(name)}" for name in data.columns])
    return signal
