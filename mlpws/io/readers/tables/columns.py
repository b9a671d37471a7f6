"""Load variables of a file as signals that line up, with their times and trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.parsing.times import read_times
from mlpws.io.readers.signals.layout import (
    AXES,
    FEW_STEPS,
    check_aligned,
    flatten_vector,
    for_each_trial,
    require_axes,
    side_by_side,
    to_signal,
)
from mlpws.io.readers.signals.orientation import evident_layout
from mlpws.io.readers.signals.trials import Signal, TrialSpans, encode_labels
from mlpws.io.readers.tables.row_order import in_order_of_time
from mlpws.io.readers.wording import quoted
from mlpws.settings.sources import Source


@dataclass(frozen=True)
class Columns:
    signals: list[Signal]  # one for each group of variables
    times: Floats | None  # [step]
    time_unit: str | None  # as the file states it
    findings: list[Finding]


def load_columns(
    contents: Contents,
    groups: Sequence[Sequence[Variable]],
    time: Variable | None,
    trial: Variable | None,
    source: Source,
    may_sort: bool = True,
) -> Columns:
    """Rows are sorted by their times, unless their order is what pairs them with those of another file."""
    variables = [variable for group in groups for variable in group]
    limits.check_size(contents.file, sum(v.size for v in variables), limits.MAX_VALUES, "values")
    arrays, has_axes = {}, False
    for variable in variables:
        arrays[variable] = as_numbers(loaded := contents.load(variable), variable.label, source.decimal)
        has_axes |= not variable.is_one_recording and (
            _has_axes(arrays[variable]) or _lies_as(loaded, source.layout)
        )
    is_fixed = any(v.is_one_recording for v in variables)
    known = source.layout or (AXES[1:] if is_fixed else None)
    responses = [place for place, v in enumerate(arrays) if len(groups) > 1 and v in groups[1]]
    layout, findings = _choose_layout([(v.label, values) for v, values in arrays.items()], known, responses)
    are_stacked = _are_stacked(groups, arrays, source.layout, contents.is_table)
    require_axes(
        source.layout, has_axes or are_stacked or (is_fixed and source.layout == ("feature", "time"))
    )

    def signal_of(group: Sequence[Variable]) -> Signal:
        if are_stacked:
            label = group[0].label if len(group) == 1 else f"{group[0].label} to {group[-1].label}"
            matrix = flatten_vector(np.column_stack([arrays[v] for v in group]))
            return side_by_side([to_signal(label, matrix, layout, layout_remedy())], "")
        parts = [
            to_signal(v.label, arrays[v], AXES[1:] if v.is_one_recording else layout, layout_remedy())
            for v in group
        ]
        return side_by_side(parts, layout_remedy())

    signals = list(map(signal_of, groups))
    if len(signals) > 1:
        signals = [for_each_trial(each, signals[1]) for each in signals]
    for signal in signals[1:]:
        check_aligned(signals[0], signal, layout_remedy())
    trials = signals[0].trials
    times, unit = None, None
    if time is not None:
        values, unit = read_times(time, _flattened(contents.load(time)), source.decimal)
        times = _align_times(to_signal(time.label, values, layout, layout_remedy()), signals[0])
    if len(trials.lengths) > 1:
        if source.trial:
            raise MlpwsError(
                f"The arrays are split into trials already; leave out {Option('dataset.trial')}, or {layout_remedy()}."
            )
        return Columns(signals, times, unit, findings)

    labels = None if trial is None else load_labels(contents, trial, "trial", len(signals[0].values))
    rows = _rows_in_use(signals, times, labels, contents.is_table)
    trials = TrialSpans(np.array([len(rows)]))
    if trial is not None and labels is not None:
        rows, trials = _group_trials(rows, *labels, trial.label, is_timed=times is not None)
    if time is not None and times is not None and may_sort:
        rows = in_order_of_time(rows, trials, times, time.label)
    unchanged = len(rows) == len(signals[0].values) and (np.diff(rows) > 0).all()
    order = slice(None) if unchanged else rows
    signals = [Signal(signal.values[order], signal.labels, trials) for signal in signals]
    return Columns(signals, None if times is None else times[order], unit, findings)


def load_labels(contents: Contents, variable: Variable, key: str, rows: int) -> tuple[Integers, list[str]]:
    values = _flattened(contents.load(variable))
    if isinstance(values, list) or values.shape != (rows,) or values.dtype.kind not in "biufOUS":
        raise MlpwsError(
            f"{variable.label} does not give one {key} for each of the {rows} rows; "
            f"name the right column with {Option(f'dataset.{key}')} (false for none)."
        )
    return encode_labels(values)


def require_labelled(codes: Integers, rows: Integers, label: str) -> None:
    if (codes[rows] < 0).any():
        raise MlpwsError(
            f"{label} is empty in data row {rows[codes[rows].argmin()] + 1}; fill it in on every row."
        )


def _flattened(values: Values) -> Values:
    return [flatten_vector(part) for part in values] if isinstance(values, list) else flatten_vector(values)


def as_numbers(values: Values, label: str, decimal: str | None) -> Values:
    values = _flattened(values)
    if isinstance(values, list):
        return [to_floats(part, label, decimal) for part in values]
    return to_floats(values, label, decimal)


def _has_axes(values: Values) -> bool:
    return isinstance(values, list) or values.ndim > 1


def _lies_as(values: Values, layout: Sequence[str] | None) -> bool:
    """Whether the layout is true of a matrix with one row or column."""
    if not layout or isinstance(values, list) or values.ndim != 2:
        return False
    return len(layout) > 2 or values.shape[layout.index("time")] == values.size


def _are_stacked(
    groups: Sequence[Sequence[Variable]],
    arrays: Mapping[Variable, Values],
    layout: Sequence[str] | None,
    is_table: bool,
) -> bool:
    """Whether the layout describes the matrices that the chosen columns form, as where each is a trial."""
    if layout is None or len(layout) != 2 or layout[1] == "feature" or not (is_table or layout[1] == "trial"):
        return False
    if any(map(_has_axes, arrays.values())) or len({len(each) for each in arrays.values()}) > 1:
        return False
    return max(map(len, groups)) > 1


def _choose_layout(
    named: Sequence[tuple[str, Values]], setting: Sequence[str] | None, responses: Sequence[int]
) -> tuple[Sequence[str], list[Finding]]:
    if setting is not None:
        return setting, []
    for label, values in named:
        if (
            isinstance(values, list)
            and values
            and all(part.ndim == 2 and len(part) < part.shape[1] for part in values)
        ):
            raise MlpwsError(f"The trials of {label} have more columns than rows; {layout_remedy()}.")
    layout, findings = evident_layout(named, responses)
    for label, values in named:
        if (
            layout == AXES
            and not isinstance(values, list)
            and values.ndim == 3
            and 0 < values.shape[1] < min(FEW_STEPS, max(values.shape))
        ):
            raise MlpwsError(
                f"{label} has shape {values.shape}, so time could be any axis; {layout_remedy()}."
            )
    return layout, findings


def _align_times(times: Signal, signal: Signal) -> Floats:
    """One vector of times may serve all trials."""
    if len(times.labels) > 1:
        raise MlpwsError(f"The times have several values for each step; {layout_remedy()}.")
    if (signal.trials.lengths == len(times.values)).all():
        return np.tile(times.values[:, 0], len(signal.trials.lengths))
    check_aligned(signal, times, f"{layout_remedy()}, or set {Option('dataset.time', False)}")
    return times.values[:, 0]


def _rows_in_use(
    signals: Sequence[Signal], times: Floats | None, labels: tuple[Integers, list[str]] | None, is_table: bool
) -> Integers:
    """Skip blank rows. With no time or trial to show that nothing was lost, an inner one stays as a gap."""
    blank: NDArray[np.bool_] = np.full(len(signals[0].values), is_table)
    for signal in signals:
        blank &= np.isnan(signal.values).all(axis=1)
    if times is not None:
        blank &= np.isnan(times)
    if labels is not None:
        blank &= labels[0] < 0
    rows = np.flatnonzero(~blank)
    if rows.size == 0:
        raise MlpwsError(f"{signals[0].labels[0]} is empty; supply its recorded values.")
    return np.arange(rows[0], rows[-1] + 1) if times is None and labels is None else rows


def _group_trials(
    rows: Integers, codes: Integers, names: list[str], label: str, is_timed: bool
) -> tuple[Integers, TrialSpans]:
    require_labelled(codes, rows, label)
    limits.check_size(label, len(names), limits.MAX_TRIALS, "trials", clock_remedy())
    returns = np.diff(codes[rows]) < 0
    if returns.any() and not is_timed:
        row = rows[returns.argmax() + 1]
        raise MlpwsError(
            f"Trial {quoted(names[codes[row]])} starts again in data row {row + 1}; "
            "give each trial its own label and keep its rows together, or add a time column."
        )
    if len(names) == len(rows) > 1:
        raise MlpwsError(f"{label} differs on every row, so no trial has two steps; {clock_remedy()}.")
    return rows[np.argsort(codes[rows], kind="stable")], TrialSpans(np.bincount(codes[rows]), names)


def counter_findings(signal: Signal) -> list[Finding]:
    """A column that only counts upward is the usual sign of a column number that is off by one."""
    head = signal.values[: min(signal.trials.lengths[0], 1000)]
    if len(head) < FEW_STEPS or not np.isfinite(head).all():
        return []
    steps = np.diff(head, axis=0)
    is_even = np.ptp(steps, axis=0) < 0.1 * steps.min(axis=0)
    return [
        Finding(
            "counter_column",
            f"The value of {signal.labels[feature]} rises evenly, as a time or row number does",
            f"check {Option('dataset.stimulus')} and {Option('dataset.response')}, whose column numbers count from 1",
        )
        for feature in np.flatnonzero(is_even).tolist()
    ]


def seems_times(values: Floats) -> bool:
    """Whether a vector rises as the times of events do: always, and by uneven steps. NaN may pad it."""
    head = values[:10_000]
    steps = np.diff(head[np.isfinite(head)])
    if len(steps) < FEW_STEPS or (steps < 0).any() or np.mean(steps > 0) < 0.9:
        return False
    return bool(np.ptp(steps) >= 0.1 * steps.min())


def refuse_rising(signal: Signal, layout: Sequence[str] | None, remedy: str) -> None:
    """Refuses samples that may be the times of events. A `layout` says that they are samples."""
    head = signal.values[: signal.trials.lengths[0]]
    for label, values in zip(signal.labels, head.T, strict=True):
        if not layout and seems_times(values):
            has_trial_axis = len(signal.trials.lengths) > 1 and signal.trials.names is None
            axes = AXES if has_trial_axis else AXES[1:]
            raise MlpwsError(
                f"The value of {label} only ever rises, as spike times do; {remedy}, or confirm that they are samples "
                f"with {Option('dataset.layout', list(axes))}."
            )


def layout_remedy() -> str:
    return f"name the axes with {Option('dataset.layout')}, such as [time,feature] or [time,trial]"


def clock_remedy() -> str:
    return (
        f"name the right columns with {Option('dataset.trial')} and {Option('dataset.time')} (false for none)"
    )
