"""A stimulus with one value a trial, from arrays: a dose for each cell, and each cell's readings."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.arrays import Floats, Integers
from mlpws.dose_cells import FEWEST_CELLS, Dose, DoseCells
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers import limits
from mlpws.io.readers.dose_times import Timed, evenly
from mlpws.io.readers.layout import AXES, FEW_STEPS, to_signal
from mlpws.io.readers.memory import from_arrays
from mlpws.io.readers.numbers import MISSING, as_cells, is_number, tidied, to_floats
from mlpws.io.readers.values import SHAPE_REMEDY, as_values, is_pandas
from mlpws.options import Option
from mlpws.policy import POLICY
from mlpws.recording import Recording

Clock = Callable[[Floats], Timed]  # gives readings their times
MOST_DOSES = 64  # that a stimulus can have and still be taken for doses unasked
_MOST_ROWS = 20_000  # that are looked at to doubt a layout
_AMOUNT = re.compile(r"(\d*\.?\d+(?:e[-+]?\d+)?)\s*([fpnuµμm](?=[Mgm]))?")
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}


def doses_in_arrays(
    s: Any, x: Any, dt: float | Clock | None, layout: Sequence[str] | None, group: Any = None
) -> DoseCells | None:
    """None unless the stimulus has one value a trial: given once, or the same at every step."""
    if not (_is_plain(s) and _is_plain(x)) or "trial" not in (layout or AXES):
        return None
    try:
        values = np.asarray(s.detach().cpu() if hasattr(s, "detach") else s)
    except (ValueError, TypeError):
        return None
    if not values.size or not values.ndim:
        return None
    clock = dt if callable(dt) else partial(evenly, dt)
    if values.size == len(values):
        if not layout and group is None and not has_labels(values) and _is_indexed_by_time(s, x):
            return None
        cells = _given_once(values.ravel(), x, clock, layout, group)
        if cells is not None:
            _require_same_index([s, group, *[x] * ((layout or AXES)[0] == "trial")])
        return cells
    if values.dtype.kind not in "biuf" or values.ndim > len(layout or AXES):
        return None
    time = (layout or AXES).index("time")
    if (
        time >= values.ndim
        or values.shape[time] == 1
        or np.ptp(values.astype(float, copy=False), axis=time).any()
    ):
        return None
    readings, first = _readings(x, layout or AXES), values.take(0, axis=time).ravel()
    if readings.shape[:2] != (len(first), values.shape[time]) or not recurs(first):
        return None
    return dose_cells(first, "s", *clock(readings), group)


def _is_indexed_by_time(*sources: Any) -> bool:
    return any(is_pandas(each) and each.index.dtype.kind in "mM" for each in sources)


def _require_same_index(sources: Sequence[Any]) -> None:
    indexes = [each.index for each in sources if is_pandas(each)]
    if not all(indexes[0].equals(each) for each in indexes):
        raise MlpwsError(
            "The doses and their cells have different indexes; align them, or pass their values with to_numpy()."
        )


def _given_once(
    values: NDArray[Any], x: Any, clock: Clock, layout: Sequence[str] | None, group: Any
) -> DoseCells | None:
    is_sure, response = has_labels(values) or group is not None, as_values(x, "x")
    response = response[0] if is_pandas(x) else response
    axes = 3 if isinstance(response, list) else response.ndim
    if axes == 1:
        is_sure = is_sure or bool(layout and recurs(values) and _is_sorted(encoded(values, "s")[0]))
        return dose_cells(values, "s", *clock(np.reshape(response, (-1, 1, 1))), group) if is_sure else None
    trials = len(response) if isinstance(response, list) or not layout else len(_readings(response, layout))
    # Beside a square matrix, values that never recur are one waveform for all the trials.
    is_waveform = axes == 2 and np.shape(response) == (len(values),) * 2 and not (is_sure or recurs(values))
    is_miscounted = (
        bool(layout) and recurs(values) and len(values) not in _readings(response, layout or AXES).shape
    )
    if is_waveform or (trials != len(values) and not (is_sure or is_miscounted)):
        return None
    findings = []
    if axes == 2 and not (layout or is_sure):
        if not rows_are_cells(values, np.asarray(response)):
            return None
        findings = [assumed_cells(*np.shape(response))]
    readings = _readings(response, layout or AXES)
    return dose_cells(values, "s", *clock(readings), group, findings)


def dose_cells(
    values: NDArray[Any],
    label: str,
    x: Floats,
    seconds: Floats | None,
    group: Any = None,
    findings: Sequence[Finding] = (),
    decimal: str | None = None,
    columns: Mapping[str, Integers] | None = None,
) -> DoseCells:
    """The cells that have readings. `values`, `group` and the unused `columns` have an entry for each cell of `x`."""
    if len(values) != len(x):
        raise MlpwsError(
            f"There are {len(values)} doses in {label} for {len(x)} cells; give one for each, or name the axes of the "
            f"response with {Option('dataset.layout')}."
        )
    if group is not None and np.shape(group) != (len(x),):
        raise MlpwsError(f"{Option('dataset.group')} has to give one label for each of the {len(x)} cells.")
    x = np.where(np.isfinite(x), x, np.nan)
    is_read, has_time = (np.asarray(~np.isnan(x).all(axis=axes)) for axes in ((1, 2), (0, 2)))
    if not is_read.any():
        raise MlpwsError("The response is empty; supply its recorded values.")
    dose, doses = encoded(values, label, decimal)
    groups = None if group is None else encoded(np.asarray(group), "the group", decimal)[0]
    for name, codes in ((label, dose), (str(Option("dataset.group")), groups)):
        if codes is not None and (lacking := is_read & (codes < 0)).any():
            raise MlpwsError(
                f"{name} is empty for {lacking.sum()} cell(s), first for number {lacking.argmax() + 1}; fill it in, "
                "and call a control 0 or 'control'."
            )
    if empty := int((~is_read & (dose >= 0)).sum()):
        cause = f"{empty} cell(s) have no reading at all, and were left out"
        findings = [*findings, Finding("empty_trials", cause, numbers={"trials": empty}, is_note=True)]
    x = x[:, has_time][..., ~np.isnan(x).all(axis=(0, 1))]
    seconds = None if seconds is None else seconds[has_time]
    return DoseCells(doses, dose, x, seconds, groups, tuple(findings), columns or {})[is_read]


def encoded(
    values: NDArray[Any], label: str, decimal: str | None = None
) -> tuple[Integers, tuple[Dose, ...]]:
    """The place of each value among the distinct ones, or -1 where it is missing; and those, in rising order."""
    if not has_labels(values):
        numbers = to_floats(values, label, decimal)
        distinct, inverse = np.unique(numbers, return_inverse=True)
        # Six digits, so that 0.3 and 3 * 0.1 are one dose.
        keys: list[Any] = [None if np.isnan(each) else f"{each + 0:g}" for each in distinct.tolist()]
        if (distinct == distinct.round())[~np.isnan(distinct)].all():
            keys = [None if np.isnan(each) else each for each in distinct.tolist()]
        named: list[Dose] = distinct.tolist()
    else:
        distinct, inverse = np.unique([str(each).strip() for each in as_cells(values)], return_inverse=True)
        order = sorted(range(len(distinct)), key=lambda index: _amount(str(distinct[index])))
        named, inverse = distinct[order].tolist(), np.argsort(order)[inverse]
        keys = [_spelling(str(each)) for each in named]
        if any(each is None for each in as_cells(values)):
            keys = [None if each == "none" else each for each in keys]
    firsts = dict(zip(keys[::-1], named[::-1], strict=True))
    places = {
        key: place for place, key in enumerate(dict.fromkeys(each for each in keys if each is not None))
    }
    return np.array([places.get(key, -1) for key in keys])[inverse], tuple(firsts[key] for key in places)


def has_labels(values: NDArray[Any]) -> bool:
    """Words and not numbers. One word among many different numbers is a fault, which the reader of numbers names."""
    if values.dtype.kind not in "OUS":
        return False
    texts = {tidied(each) for each in set(map(str, as_cells(values)))} - {*MISSING, "true", "false"}
    numbers = sum(map(is_number, texts))
    return len(texts) > numbers and numbers <= MOST_DOSES


def recurs(values: NDArray[Any]) -> bool:
    """Whether most values come often enough to be doses, and not draws from a continuous law."""
    counts = np.unique(values, return_counts=True)[1]
    return len(counts) <= MOST_DOSES and bool(np.median(counts) >= FEWEST_CELLS)


def rows_are_cells(values: NDArray[Any], x: Floats) -> bool:
    """Whether a matrix beside a stimulus of few values has a cell in each row, and not a step of one recording.

    Rows of cells do not follow from each other. They are sorted by dose, or their columns follow a course in time.
    """
    if x.shape[1] < 2 or not recurs(values := to_floats(values, "s")) or np.isnan(values).any():
        return False
    dose, means, rest = _about_means(values, x)
    if _serial_correlation(rest) >= 0.5:
        return False
    # Columns in no order make this ratio 1.
    roughness = np.square(np.diff(means)).mean() / max(2 * means.var(axis=1, ddof=1).mean(), 1e-300)
    return _is_sorted(dose) or bool(x.shape[1] >= FEW_STEPS and roughness < 0.5)


def with_doubt_about_rows(recording: Recording) -> Recording:
    """Warns if one recording of a stimulus with few values has rows that could just as well be cells."""
    segments = recording.segments
    if segments[0].s.shape[1] > 1 or np.ptp(recording.placed.trials) or segments[0].z is not None:
        return recording
    values = np.concatenate([each.s[:_MOST_ROWS, 0] for each in segments[:_MOST_ROWS]])[:_MOST_ROWS]
    if not (np.ptp(values) and recurs(values)):
        return recording
    x = np.concatenate([each.x[:_MOST_ROWS] for each in segments[:_MOST_ROWS]])[:_MOST_ROWS]
    dose, means, rest = _about_means(values, x)
    # A stimulus in time shows in later rows, and one that is switched comes back to its levels.
    is_once_each = len(values) < _MOST_ROWS and np.count_nonzero(np.diff(dose)) == len(means) - 1
    shows_at_once = np.square(means[dose] - x.mean(axis=0)).sum() > np.square(rest).sum() / np.sqrt(len(x))
    chance = POLICY.sigmas / np.sqrt(len(x))
    if abs(_serial_correlation(rest)) > chance or not (is_once_each or (x.shape[1] > 1 and shows_at_once)):
        return recording
    rows, columns, steps = (
        Option("dataset.layout", each) for each in (["trial", "time"], ["time", "trial"], ["time", "feature"])
    )
    is_new = all(each.code != "assumed_layout" for each in recording.findings)
    doubt = Finding(
        "assumed_layout",
        "No step of the response follows from the one before, as if they were cells with one dose each",
        f"if so, set {rows} for a cell in each row, or {columns} for one in each column"
        + f"; if not, set {steps}" * is_new,
        {"trials": 1, "steps": sum(map(len, segments))},
    )
    return replace(recording, findings=(*recording.findings, doubt))


def _about_means(values: Floats, x: Floats) -> tuple[Integers, Floats, Floats]:
    """Each row's dose, the mean row of each dose, and the rows less those means, with zeros in the gaps."""
    dose, is_read = np.unique(values, return_inverse=True)[1], np.isfinite(x)
    x, members = np.where(is_read, x, 0), [dose == each for each in range(dose.max() + 1)]
    means = np.array([x[each].sum(axis=0) / is_read[each].sum(axis=0).clip(min=1) for each in members])
    return dose, means, (x - means[dose]) * is_read


def _serial_correlation(rest: Floats) -> float:
    return float((rest[1:] * rest[:-1]).sum() / total) if (total := np.square(rest).sum()) else 1.0


def _is_sorted(dose: Integers) -> bool:
    """By dose, perhaps within each of a few plates."""
    return bool(np.count_nonzero(np.diff(dose)) <= 4 * (dose.max() + 1) < len(dose) / FEWEST_CELLS)


def assumed_cells(rows: int, columns: int) -> Finding:
    confirm, other = (Option("dataset.layout", each) for each in (["trial", "time"], ["time", "feature"]))
    return Finding(
        "assumed_layout",
        f"The response was read as {rows} cells of {columns} readings, each with one dose",
        f"confirm this with {confirm}, or set {other} if the rows are the steps of one recording",
        {"trials": rows, "steps": columns},
    )


def without_doses() -> MlpwsError:
    return MlpwsError(
        f"{Option('dataset.group')} needs a stimulus with one value a trial, and this one was not read as such; check "
        f"{Option('dataset.layout')}."
    )


def as_recording(cells: DoseCells, transform: str | None) -> Recording:
    """For the models and tasks that read a stimulus step by step. Labels count from 1."""
    numbers = np.array(
        [place if isinstance(each, str) else each for place, each in enumerate(cells.doses, 1)], float
    )
    s = np.tile(numbers[cells.dose, None, None], (1, cells.x.shape[1], 1))
    recording = from_arrays(s, cells.x, cells.dt, transform)
    return Recording(recording.segments, cells.dt, (*cells.findings, *recording.findings), recording.origins)


def _readings(x: Any, layout: Sequence[str]) -> Floats:
    """`[cell, time, feature]`. A cell that ends early has gaps."""
    values = as_values(x, "x")
    signal = to_signal("x", values[0] if is_pandas(x) else values, layout, SHAPE_REMEDY)
    lengths = signal.trials.lengths
    shape = len(lengths), int(lengths.max()), signal.values.shape[1]
    limits.check_size("x", shape[0] * shape[1] * shape[2], limits.MAX_VALUES, "values")
    readings = np.full(shape, np.nan)
    readings[np.arange(shape[1]) < lengths[:, None]] = signal.values
    return readings


def _is_plain(data: Any) -> bool:
    """Objects with clocks of their own are recordings in time."""
    if isinstance(data, list | tuple):
        return bool(data) and (data[0] is None or np.isscalar(data[0]) or _is_plain(data[0]))
    return hasattr(data, "shape") and (
        is_pandas(data) or not {"rescale", "dims", "time_support"} & set(dir(data))
    )


def _spelling(label: str) -> str | None:
    """`1 uM` and `1µM` are one label, and so are `Control` and `control`. A control may be called `none`."""
    text = "".join(unicodedata.normalize("NFKC", label).split())
    if tidied(text) in MISSING - {"none"}:
        return None
    return re.sub(r"(?<=\d)u(?=[Mgm])", "μ", text) if _AMOUNT.search(text) else text.casefold()


def _amount(label: str) -> tuple[float, str]:
    """Words such as `control` come first, and 10 nM before 1 µM."""
    match = _AMOUNT.search(label)
    return (float(match[1]) * _PREFIXES.get(match[2], 1) if match else -1, label)
