"""Reading a stimulus with one value a trial from arrays: a dose for each cell, and each cell's readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Flags, Floats, Integers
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
from mlpws.io.readers.memory.values import SHAPE_REMEDY, as_values, is_pandas, is_plain_vector
from mlpws.io.readers.signals.layout import AXES, to_signal
from mlpws.io.readers.trial_values import covariate_of_trials, with_trial_values

Timer = Callable[[Floats], Timed]  # gives readings their times


def doses_in_arrays(
    s: Any,
    x: Any,
    dt: float | Timer | None,
    layout: Sequence[str] | None,
    group: Any = None,
    given: Mapping[str, Any] | None = None,
) -> DoseCells | None:
    """Return the cells, or None unless the stimulus has one value a trial: given once, or the same at every step.

    `dt` is the seconds between readings, or a function that times them. `group` has a label for each cell, such as
    its well. The covariates in `given` have a value for each cell, or are laid out as `x` is.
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
        cells = _given_once(values.ravel(), x, timer, layout, group, given)
        if cells is not None:
            _require_same_index([s, group, *(given or {}).values(), x] if axes[0] == "trial" else [s, group])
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
    return dose_cells(first, "s", *timer(readings), group, given=_laid_out(given, axes))


def _laid_out(given: Mapping[str, Any] | None, layout: Sequence[str]) -> dict[str, NDArray[Any]]:
    """Return each covariate as a value for each cell, or else as `[cell, time, feature]`."""
    return {
        name: with_gaps_as_nan(each) if is_plain_vector(each) else _readings(each, layout, name)
        for name, each in (given or {}).items()
    }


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
    values: NDArray[Any],
    x: Any,
    timer: Timer,
    layout: Sequence[str] | None,
    group: Any,
    given: Mapping[str, Any] | None,
) -> DoseCells | None:
    """Return the cells if a vector of `values` holds their doses, or None if it is a stimulus in time."""
    response = as_values(x, "x")
    if is_pandas(x):
        response = response[0]
    axes = 3 if isinstance(response, list) else response.ndim
    # Beside a square matrix, values that never recur are one waveform for all the trials.
    is_waveform = axes == 2 and np.shape(response) == (len(values),) * 2 and not recurs(values)
    is_sure = has_labels(values) or (group is not None and np.size(group) == len(values) and not is_waveform)
    if axes == 1:  # a single reading for each cell
        is_sure = is_sure or bool(layout and recurs(values) and is_sorted(encoded(values, "s")[0]))
        if not is_sure:
            return None
        readings = np.reshape(response, (-1, 1, 1))
        return dose_cells(values, "s", *timer(readings), group, given=_laid_out(given, AXES))
    trials = len(response) if isinstance(response, list) or not layout else len(_readings(response, layout))
    # Doses that fit no axis of the response go on to `dose_cells`, which says so.
    is_miscounted = layout and recurs(values) and len(values) not in _readings(response, layout).shape
    if not is_sure and (is_waveform or (trials != len(values) and not is_miscounted)):
        return None
    if axes == 2 and not (layout or is_sure):
        if rows_are_cells(values, np.asarray(response)):
            raise cells_or_steps(*np.shape(response))
        return None
    layout = layout or AXES
    return dose_cells(values, "s", *timer(_readings(response, layout)), group, given=_laid_out(given, layout))


def dose_cells(
    values: NDArray[Any],
    label: str,
    x: Floats,
    seconds: Floats | None,
    group: Any = None,
    decimal: str | None = None,
    columns: Mapping[str, Integers] | None = None,
    families: Integers | None = None,
    given: Mapping[str, NDArray[Any]] | None = None,
) -> DoseCells:
    """Return the cells that have readings. `x` is `[cell, time, feature]`, and was read at `seconds`.

    `values` are the doses, which messages call `label`. They, the `group`, each of the table's other `columns` and
    the `families` have an entry for each cell. So has each covariate in `given`, which may be `[cell, time, feature]`.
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
    covariates = {
        name: _covariate(each, name, is_read, has_time, decimal) for name, each in (given or {}).items()
    }
    x = x[:, has_time][..., ~np.isnan(x).all(axis=(0, 1))]
    seconds = None if seconds is None else seconds[has_time]
    cells = DoseCells(doses, dose, x, seconds, groups, tuple(findings), columns or {}, families)[is_read]
    return replace(cells, given=covariates)


def _covariate(
    values: NDArray[Any], label: str, is_read: Flags, has_time: Flags, decimal: str | None
) -> NDArray[Any]:
    """Return a covariate of the cells that were read, in the form of `DoseCells.given`."""
    if len(values) != len(is_read):
        raise MlpwsError(
            f"{label} has {len(values)} values for {len(is_read)} cells; give one, or one row, for each."
        )
    values = values[is_read]
    if values.ndim == 1:
        return covariate_of_trials(values, label, decimal)
    values = np.where(np.isfinite(values), values, np.nan)
    rows = values.reshape(len(values), -1)
    if not (np.nanmax(rows, axis=1, initial=-np.inf) > np.nanmin(rows, axis=1, initial=np.inf)).any():
        return covariate_of_trials(
            np.nanmax(rows, axis=1, initial=-np.inf), label
        )  # it never changes in time
    if np.isnan(rows).all(axis=1).any():
        raise MlpwsError(f"{label} is empty for some cells that were read; fill it in, or leave those out.")
    return values[:, has_time] if values.shape[1] == len(has_time) else rows[:, None]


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
    in_time = {
        name: np.broadcast_to(each, (*s.shape[:2], each.shape[2]))
        for name, each in cells.given.items()
        if each.ndim > 1
    }
    recording = from_arrays(s, cells.x, cells.dt, transform, in_time or None)
    of_trials = {name: each for name, each in cells.given.items() if name not in in_time}
    recording = with_trial_values(recording, cells.groups, of_trials)
    return replace(recording, findings=(*cells.findings, *recording.findings))


def _readings(x: Any, layout: Sequence[str], label: str = "x") -> Floats:
    """Return the response, or a covariate, as `[cell, time, feature]`. A cell that ends early has gaps."""
    values = as_values(x, label)
    signal = to_signal(label, values[0] if is_pandas(x) else values, layout, SHAPE_REMEDY)
    lengths = signal.trials.lengths
    shape = len(lengths), int(lengths.max()), signal.values.shape[1]
    limits.check_size(label, shape[0] * shape[1] * shape[2], limits.MAX_VALUES, "values")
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
