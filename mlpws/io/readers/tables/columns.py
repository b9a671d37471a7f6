"""Loading variables of a file as signals that line up, with their times and trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.parsing.labels import Labels, encode_labels
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.parsing.times import read_times
from mlpws.io.readers.signals.layout import (
    AXES,
    FEW_STEPS,
    ONE_RECORDING,
    check_aligned,
    flatten_vector,
    for_each_trial,
    has_three_axes,
    layout_remedy,
    require_axes,
    side_by_side,
    to_signal,
)
from mlpws.io.readers.signals.orientation import Named, evident_layout
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.tables.row_order import in_order_of_time
from mlpws.io.readers.wording import quoted
from mlpws.settings.sources import Source


@dataclass(frozen=True)
class Columns:
    """Signals that share their rows, which lie trial by trial."""

    signals: list[Signal]  # one for each group of variables
    times: Floats | None  # [step]
    time_unit: str | None  # as the file states it
    findings: list[Finding]
    are_axes_stated: bool  # by a layout, or by an array that has all three


def load_columns(
    contents: Contents,
    groups: Sequence[Sequence[Variable]],
    time: Variable | None,
    trial: Variable | None,
    source: Source,
    may_sort: bool = True,
) -> Columns:
    """Load each group of variables as one signal, and part the rows into trials by the column `trial`.

    Rows are sorted by their times. Set `may_sort` to false where their order pairs them with those of another file.
    """
    signals, layout, findings, are_axes_stated = _load_signals(contents, groups, source)
    times, unit = None, None
    if time is not None:
        values, unit = read_times(time, _flattened(contents.load(time)), source.decimal)
        times = _align_times(to_signal(time.label, values, layout, layout_remedy()), signals[0])
    if signals[0].trials.count > 1:
        if source.trial:
            raise MlpwsError(
                f"The arrays are split into trials already; leave out {Option('dataset.trial')}, or {layout_remedy()}."
            )
        return Columns(signals, times, unit, findings, are_axes_stated)

    labels = None if trial is None else labels_of_rows(contents, trial, "trial", len(signals[0].values))
    rows = _rows_in_use(signals, times, labels, contents.is_table)
    trials = TrialSpans.single(len(rows))
    if trial is not None and labels is not None:
        rows, trials = _group_trials(rows, labels, trial.label, is_timed=times is not None)
    if time is not None and times is not None and may_sort:
        rows = in_order_of_time(rows, trials, times, time.label)
    unchanged = len(rows) == len(signals[0].values) and (np.diff(rows) > 0).all()
    order = slice(None) if unchanged else rows  # a slice spares a copy
    signals = [Signal(signal.values[order], signal.labels, trials) for signal in signals]
    return Columns(signals, None if times is None else times[order], unit, findings, are_axes_stated)


def _load_signals(
    contents: Contents, groups: Sequence[Sequence[Variable]], source: Source
) -> tuple[list[Signal], Sequence[str], list[Finding], bool]:
    """Return an aligned signal for each group, their layout, notes of what that assumed, and whether it was stated."""
    variables = [variable for group in groups for variable in group]
    limits.check_size(contents.file, sum(each.size for each in variables), limits.MAX_VALUES, "values")
    arrays = {}
    uses_layout = False
    is_stated = bool(source.layout)
    for variable in variables:
        loaded = contents.load(variable)
        is_stated |= has_three_axes(loaded)
        arrays[variable] = as_numbers(loaded, variable.label, source.decimal)
        if not variable.is_one_recording:
            uses_layout |= _has_axes(arrays[variable]) or _lies_as(loaded, source.layout)

    is_fixed = any(each.is_one_recording for each in variables)
    layout: Sequence[str]
    findings: list[Finding] = []
    if source.layout or is_fixed:
        layout = source.layout or ONE_RECORDING
    else:
        responses = [place for place, each in enumerate(arrays) if len(groups) > 1 and each in groups[1]]
        layout, findings = _unstated_layout([(each.label, arrays[each]) for each in arrays], responses)
    are_stacked = _are_stacked(groups, arrays, source.layout, contents.is_table)
    uses_layout |= are_stacked or (is_fixed and source.layout == ("feature", "time"))
    require_axes(source.layout, uses_layout)

    def signal_of(group: Sequence[Variable]) -> Signal:
        if are_stacked:
            label = group[0].label if len(group) == 1 else f"{group[0].label} to {group[-1].label}"
            matrix = flatten_vector(np.column_stack([arrays[each] for each in group]))
            return side_by_side([to_signal(label, matrix, layout, layout_remedy())])
        parts = []
        for each in group:
            axes = ONE_RECORDING if each.is_one_recording else layout
            parts.append(to_signal(each.label, arrays[each], axes, layout_remedy()))
        return side_by_side(parts, layout_remedy())

    signals = list(map(signal_of, groups))
    if len(signals) > 1:
        signals = [for_each_trial(each, signals[1]) for each in signals]
    for signal in signals[1:]:
        check_aligned(signals[0], signal, layout_remedy())
    return signals, layout, findings, is_stated


def labels_of_rows(contents: Contents, variable: Variable, key: str, rows: int) -> Labels:
    """Load a variable that has to give a label, of a trial or a cell as `key` says, for each of so many rows."""
    values = _flattened(contents.load(variable))
    if isinstance(values, list) or values.shape != (rows,) or values.dtype.kind not in "biufOUS":
        raise MlpwsError(
            f"{variable.label} does not give one {key} for each of the {rows} rows; "
            f"name the right column with {Option(f'dataset.{key}')} (false for none)."
        )
    return encode_labels(values)


def require_labelled(codes: Integers, rows: Integers, label: str) -> None:
    """Refuse a column of labels that is empty in any of these `rows`."""
    if (codes[rows] < 0).any():
        raise MlpwsError(
            f"{label} is empty in data row {rows[codes[rows].argmin()] + 1}; fill it in on every row."
        )


def _flattened(values: Values) -> Values:
    return [flatten_vector(part) for part in values] if isinstance(values, list) else flatten_vector(values)


def as_numbers(values: Values, label: str, decimal: str | None) -> Values:
    """Return loaded values as floats, with each matrix of one row or column as a vector."""
    values = _flattened(values)
    if isinstance(values, list):
        return [to_floats(part, label, decimal) for part in values]
    return to_floats(values, label, decimal)


def _has_axes(values: Values) -> bool:
    return isinstance(values, list) or values.ndim > 1


def _lies_as(values: Values, layout: Sequence[str] | None) -> bool:
    """Say whether the layout is true of a matrix with one row or column."""
    if not layout or isinstance(values, list) or values.ndim != 2:
        return False
    return len(layout) > 2 or values.shape[layout.index("time")] == values.size


def _are_stacked(
    groups: Sequence[Sequence[Variable]],
    arrays: Mapping[Variable, Values],
    layout: Sequence[str] | None,
    is_table: bool,
) -> bool:
    """Say whether the layout describes the matrices that the chosen columns form, as where each is a trial."""
    if layout is None or len(layout) != 2 or layout[1] == "feature" or not (is_table or layout[1] == "trial"):
        return False
    if any(map(_has_axes, arrays.values())) or len({len(each) for each in arrays.values()}) > 1:
        return False
    return max(map(len, groups)) > 1


def _unstated_layout(named: Named, responses: Sequence[int]) -> tuple[Sequence[str], list[Finding]]:
    """Return the evident layout. In a file, trials with more features than steps, or few steps, are refused too."""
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
    """Return a time for each step of the signal. One vector of times may serve all trials."""
    if len(times.labels) > 1:
        raise MlpwsError(f"The times have several values for each step; {layout_remedy()}.")
    if (signal.trials.lengths == len(times.values)).all():
        return np.tile(times.values[:, 0], signal.trials.count)
    check_aligned(signal, times, f"{layout_remedy()}, or set {Option('dataset.time', False)}")
    return times.values[:, 0]


def _rows_in_use(
    signals: Sequence[Signal], times: Floats | None, labels: Labels | None, is_table: bool
) -> Integers:
    """Return the rows that are not blank.

    With no time or trial to show that nothing was lost, a blank row between others stays, as a gap.
    """
    blank: Flags = np.full(len(signals[0].values), is_table)
    for signal in signals:
        blank &= np.isnan(signal.values).all(axis=1)
    if times is not None:
        blank &= np.isnan(times)
    if labels is not None:
        blank &= labels.codes < 0
    rows = np.flatnonzero(~blank)
    if rows.size == 0:
        raise MlpwsError(f"{signals[0].labels[0]} is empty; supply its recorded values.")
    return np.arange(rows[0], rows[-1] + 1) if times is None and labels is None else rows


def _group_trials(rows: Integers, labels: Labels, label: str, is_timed: bool) -> tuple[Integers, TrialSpans]:
    """Return the rows trial by trial, and those trials. Only rows that have times may come mixed."""
    codes, names = labels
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


def clock_remedy() -> str:
    """Return the remedy for times or trials that make no sense, and so may be the wrong columns."""
    return (
        f"name the right columns with {Option('dataset.trial')} and {Option('dataset.time')} (false for none)"
    )
