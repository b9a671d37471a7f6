"""From the names in the settings to variables, which may lie in other files, and from those to series."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers.clocks.series import Series
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.parsing.names import folded, split_unit
from mlpws.io.readers.signals.layout import AXES, require_axes, to_signal
from mlpws.io.readers.signals.selection import positions
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.tables.columns import as_numbers, layout_remedy
from mlpws.io.readers.wording import listed, quoted


def with_side_files(contents: Contents, names: Sequence[object], hints: Hints, stack: ExitStack) -> Contents:
    """A name that is no variable, but a file with only one, stands for that."""
    for name in names:
        if (
            isinstance(name, str)
            and not contents.has(name)
            and Path(name).suffix
            and Path(name).expanduser().is_file()
        ):
            side = stack.enter_context(open_contents(Path(name), replace(hints, names=(), sheet=None)))
            if len(side.variables) > 1:
                raise MlpwsError(
                    f"{side.file} holds {len(side.variables)} columns or arrays; give a file with one."
                )
            (only,) = side.variables
            alone = replace(
                only, name=name, unit=only.unit or split_unit(only.name)[1], load=partial(side.load, only)
            )
            contents = replace(
                contents, variables=[*contents.variables, alone], heeded=contents.heeded + side.heeded
            )
    return contents


def load_series(
    variables: Sequence[tuple[Contents, Variable]], layout: Sequence[str] | None
) -> tuple[list[Series], list[Finding]]:
    """Variables that have clocks, each with the file that it is in."""
    series, findings, has_axes = [], [], False
    for contents, variable in variables:
        if variable.clock is None:
            raise MlpwsError(f"{variable.label} in {contents.file} has no clock; choose a signal.")
        values = as_numbers(contents.load(variable), variable.label, None)
        parts = values if isinstance(values, list) else [values]
        axes = AXES[1:] if variable.is_one_recording else layout or AXES[1:]
        signal = to_signal(variable.label, values, axes, layout_remedy())
        has_axes |= any(part.ndim > 1 for part in parts)
        steps, features = signal.values.shape
        if variable.clock.rate and not layout and steps < features != len(variable.cell_names):
            turned, plain = (
                Option("dataset.layout", each) for each in (["feature", "time"], ["time", "feature"])
            )
            raise MlpwsError(
                f"{variable.label} has {steps} steps of {features} features, so time may be its second axis; "
                f"set {turned} if it is, and otherwise {plain}."
            )
        names = [str(number + 1) for number in range(len(signal.trials.lengths))]
        signal = replace(signal, trials=TrialSpans(signal.trials.lengths, names))
        one = Series(
            variable.label, signal, _times(contents, variable, variable.clock, signal), holds=variable.holds
        )
        if variable.stops is not None:
            one, noticed = _stepwise(one, np.asarray(contents.load(variable.stops), float))
            findings += noticed
        series.append(one)
    require_axes(layout, has_axes)
    return series, findings


def _times(contents: Contents, variable: Variable, clock: Variable, signal: Signal) -> Floats:
    """A bare array borrows a clock, and either of the two may be one waveform for the other's sweeps."""
    loaded, lengths = contents.load(clock), signal.trials.lengths
    sweeps = loaded if isinstance(loaded, list) else [loaded]
    if clock.rate:
        return np.concatenate([sweeps[0][0] + np.arange(each) / float(clock.rate) for each in lengths])
    if len(sweeps) == 1 and (lengths == len(sweeps[0])).all():
        sweeps = sweeps * len(lengths)
    if len(lengths) not in (1, len(sweeps)):
        raise MlpwsError(
            f"{variable.label} in {contents.file} has {len(lengths)} sweep(s), but the clock that it shares has "
            f"{len(sweeps)}; choose signals that were recorded together."
        )
    if any(len(times) != length for times, length in zip(sweeps, lengths, strict=False)):
        raise MlpwsError(
            f"{variable.label} in {contents.file} has more or fewer samples than times; correct the file, or "
            f"{layout_remedy()}."
        )
    return np.concatenate(sweeps[: len(lengths)]).astype(float)


def chosen_sweeps(series: Series, trials: Sequence[int] | None) -> Series:
    """Before their clock is measured, since the others may have another rate."""
    sweeps, signal = series.sweeps(), series.signal
    if not trials or len(sweeps) == 1:
        return series
    chosen = positions(trials, len(sweeps), "trials")
    rows = np.r_[tuple(sweeps[each] for each in chosen)]
    spans = TrialSpans(signal.trials.lengths[chosen], [str(each + 1) for each in chosen])
    return replace(series, signal=Signal(signal.values[rows], signal.labels, spans), times=series.times[rows])


def _stepwise(series: Series, stops: Floats) -> tuple[Series, list[Finding]]:
    """From the rows of a table of intervals. Between them nothing is shown, which counts as zero."""
    order = np.argsort(series.times)
    starts, stops, values = series.times[order], stops[order], series.signal.values[order]
    pauses, slack = starts[1:] - stops[:-1], 0.01 * float(np.median(stops - starts))
    if not np.isfinite([starts, stops]).all() or (stops <= starts).any() or (pauses < -slack).any():
        raise MlpwsError(
            f"The intervals of {series.label} overlap or lack a time; choose a table with one at a time."
        )
    blank = np.flatnonzero(pauses > slack) + 1
    times, values = np.insert(starts, blank, stops[blank - 1]), np.insert(values, blank, 0, axis=0)
    signal = replace(series.signal, values=values, trials=TrialSpans(np.array([len(values)])))
    cause = f"{series.label} was taken as 0 in the {len(blank)} pauses between its intervals"
    finding = Finding("assumed_blank", cause, "check that 0 stands for no stimulus", {"pauses": len(blank)})
    return Series(series.label, signal, times, float(stops[-1])), [finding] * bool(len(blank))


def trial_spans(contents: Contents, name: object) -> Floats | None:
    """`[trial, (start, stop)]`, if the trials are named as a table of intervals."""
    if not isinstance(name, str) or contents.kind != "series":
        return None
    table = next((each for key, each in contents.intervals.items() if folded(key) == folded(name)), None)
    if table is None:
        raise MlpwsError(
            f"{contents.file} has no table of intervals called {quoted(name)}; choose {Option('dataset.trial')} from "
            f"{listed(list(contents.intervals))}, or leave it out."
        )
    return np.asarray(contents.load(table), float)
