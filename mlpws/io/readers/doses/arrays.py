"""Reading a stimulus with one value a trial from arrays: a dose for each cell, and each cell's readings."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.core.dose_cells import DoseCells
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.doses.layout import cells_or_steps, is_sorted, rows_are_cells
from mlpws.io.readers.doses.times import Timed, evenly
from mlpws.io.readers.doses.values import encoded, has_labels, recurs, require_finite, with_gaps_as_nan
from mlpws.io.readers.memory.arrays import from_arrays
from mlpws.io.readers.memory.values import SHAPE_REMEDY, as_values, is_pandas
from mlpws.io.readers.signals.layout import AXES, to_signal

Timer = Callable[[Floats], Timed]  # gives readings their times


def doses_in_arrays(
    s: Any, x: Any, dt: float | Timer | None, layout: Sequence[str] | None, group: Any = None
) -> DoseCells | None:
    """Return the cells, or None unless the stimulus has one value a trial: given once, or the same at every step.

    `dt` is the seconds between readings, or a function that times them. `group` has a label for each cell, such as
    its well.
    """
    axes = layout or AXES
    if not (_is_plain(s) and _is_plain(x)) or "trial" not in axes:
        return None
    try:
        values = with_gaps_as_nan(s)
    except (ValueError, TypeError):
        return None
    if not values.size or not values.ndim:
        return None
    timer = dt if callable(dt) else partial(evenly, dt)
    if values.size == len(values):
        if not layout and group is None and not has_labels(values) and _is_indexed_by_time(s, x):
            return None
        cells = _given_once(values.ravel(), x, timer, layout, group)
        if cells is not None:
            _require_same_index([s, group, x] if axes[0] == "trial" else [s, group])
        return cells
    if values.dtype.kind not in "biuf" or values.ndim > len(axes):
        return None
    time = axes.index("time")
    if time >= values.ndim or values.shape[time] == 1 or _changes(values.astype(float, copy=False), time):
        return None
    readings = _readings(x, axes)
    first = values.take(0, axis=time).ravel()
    if readings.shape[:2] != (len(first), values.shape[time]) or not recurs(first):
        return None
    return dose_cells(first, "s", *timer(readings), group)


def _changes(values: Floats, time: int) -> bool:
    """Say whether any trial has two values along the axis `time`. A gap within one counts as a change too."""
    first = values.take([0], axis=time)
    return bool(((values != first) & ~(np.isnan(values) & np.isnan(first))).any())


def _is_indexed_by_time(*sources: Any) -> bool:
    return any(is_pandas(each) and each.index.dtype.kind in "mM" for each in sources)


def _require_same_index(sources: Sequence[Any]) -> None:
    indexes = [each.index for each in sources if is_pandas(each)]
    if not all(indexes[0].equals(each) for each in indexes):
        raise MlpwsError(
            "The doses and their cells have different indexes; align them, or pass their values with to_numpy()."
        )


def _given_once(
    values: NDArray[Any], x: Any, timer: Timer, layout: Sequence[str] | None, group: Any
) -> DoseCells | None:
    """Return the cells if a vector of `values` holds their doses, or None if it is a stimulus in time."""
    is_sure = has_labels(values) or group is not None
    response = as_values(x, "x")
    if is_pandas(x):
        response = response[0]
    axes = 3 if isinstance(response, list) else response.ndim
    if axes == 1:  # a single reading for each cell
        is_sure = is_sure or bool(layout and recurs(values) and is_sorted(encoded(values, "s")[0]))
        return dose_cells(values, "s", *timer(np.reshape(response, (-1, 1, 1))), group) if is_sure else None
    trials = len(response) if isinstance(response, list) or not layout else len(_readings(response, layout))
    # Beside a square matrix, values that never recur are one waveform for all the trials.
    is_waveform = axes == 2 and np.shape(response) == (len(values),) * 2 and not (is_sure or recurs(values))
    # Doses that fit no axis of the response go on to `dose_cells`, which says so.
    is_miscounted = layout and recurs(values) and len(values) not in _readings(response, layout).shape
    if is_waveform or (trials != len(values) and not (is_sure or is_miscounted)):
        return None
    if axes == 2 and not (layout or is_sure):
        if rows_are_cells(values, np.asarray(response)):
            raise cells_or_steps(*np.shape(response))
        return None
    return dose_cells(values, "s", *timer(_readings(response, layout or AXES)), group)


def dose_cells(
    values: NDArray[Any],
    label: str,
    x: Floats,
    seconds: Floats | None,
    group: Any = None,
    decimal: str | None = None,
    columns: Mapping[str, Integers] | None = None,
    families: Integers | None = None,
) -> DoseCells:
    """Return the cells that have readings. `x` is `[cell, time, feature]`, and was read at `seconds`.

    `values` are the doses, which messages call `label`. They, the `group`, each of the table's other `columns` and
    the `families` have an entry for each cell.
    """
    if len(values) != len(x):
        raise MlpwsError(
            f"There are {len(values)} doses in {label} for {len(x)} cells; give one for each, or name the axes of the "
            f"response with {Option('dataset.layout')}."
        )
    if group is not None and np.shape(group) != (len(x),):
        raise MlpwsError(f"{Option('dataset.group')} has to give one label for each of the {len(x)} cells.")
    x = np.where(np.isfinite(x), x, np.nan)
    is_read = np.asarray(~np.isnan(x).all(axis=(1, 2)))  # [cell]
    has_time = np.asarray(~np.isnan(x).all(axis=(0, 2)))  # [time]
    if not is_read.any():
        raise MlpwsError("The response is empty; supply its recorded values.")
    dose, doses = encoded(values, label, decimal)
    require_finite(dose, doses, label)
    groups = None if group is None else encoded(with_gaps_as_nan(group), "the group", decimal)[0]
    for name, codes in ((label, dose), (str(Option("dataset.group")), groups)):
        if codes is not None and (lacking := is_read & (codes < 0)).any():
            raise MlpwsError(
                f"{name} is empty for {counted(lacking.sum(), 'cell')}, first for number {lacking.argmax() + 1}, or "
                "holds NA, n/a or null, which mean the same; fill it in, and call a control 0 or 'control'."
            )
    findings = []
    if empty := int((~is_read & (dose >= 0)).sum()):
        cause = f"{empty} of the cells have no reading at all, and were left out"
        findings.append(Finding("empty_trials", cause, numbers={"trials": empty}, is_note=True))
    x = x[:, has_time][..., ~np.isnan(x).all(axis=(0, 1))]
    seconds = None if seconds is None else seconds[has_time]
    return DoseCells(doses, dose, x, seconds, groups, tuple(findings), columns or {}, families)[is_read]


def without_doses() -> MlpwsError:
    """Return the error for `dataset.group` beside a stimulus in time."""
    return MlpwsError(
        f"{Option('dataset.group')} needs a stimulus with one value a trial, and this one was not read as such; check "
        f"{Option('dataset.layout')}."
    )


def as_recording(cells: DoseCells, transform: str | None) -> Recording:
    """Return each cell as a trial with a constant stimulus, for models and tasks that read one step by step.

    A dose that is a label becomes its place among the doses, counted from 1.
    """
    if cells.families is not None:  # sisters share their mother's readings, and trials are not kept together
        cells = cells[np.sort(np.unique(cells.families, return_index=True)[1])]
    numbers = np.array(
        [place if isinstance(each, str) else each for place, each in enumerate(cells.doses, 1)], float
    )
    s = np.tile(numbers[cells.dose, None, None], (1, cells.x.shape[1], 1))
    recording = from_arrays(s, cells.x, cells.dt, transform)
    return Recording(recording.segments, cells.dt, (*cells.findings, *recording.findings), recording.origins)


def _readings(x: Any, layout: Sequence[str]) -> Floats:
    """Return the response as `[cell, time, feature]`. A cell that ends early has gaps."""
    values = as_values(x, "x")
    signal = to_signal("x", values[0] if is_pandas(x) else values, layout, SHAPE_REMEDY)
    lengths = signal.trials.lengths
    shape = len(lengths), int(lengths.max()), signal.values.shape[1]
    limits.check_size("x", shape[0] * shape[1] * shape[2], limits.MAX_VALUES, "values")
    readings = np.full(shape, np.nan)
    readings[np.arange(shape[1]) < lengths[:, None]] = signal.values
    return readings


def _is_plain(data: Any) -> bool:
    """Say whether data are arrays or pandas objects. Objects with clocks of their own are recordings in time."""
    if isinstance(data, list | tuple):
        return bool(data) and (np.isscalar(data[0]) or not hasattr(data[0], "__len__") or _is_plain(data[0]))
    return hasattr(data, "shape") and (
        is_pandas(data) or not {"rescale", "dims", "time_support"} & set(dir(data))
    )
