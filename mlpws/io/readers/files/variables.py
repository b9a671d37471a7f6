"""Loading variables that have clocks as `Series`, and finding those that lie in files of their own."""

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
from mlpws.core.wording import counted
from mlpws.io.readers.clocks.series import Series
from mlpws.io.readers.contents import Contents, Variable, as_list
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.parsing.names import folded
from mlpws.io.readers.signals.layout import ONE_RECORDING, layout_remedy, require_axes, to_signal
from mlpws.io.readers.signals.selection import positions
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.tables.columns import as_numbers
from mlpws.io.readers.wording import listed, quoted


def with_side_files(contents: Contents, names: Sequence[object], hints: Hints, stack: ExitStack) -> Contents:
    """Return the contents, with a further variable for each of the `names` that is the path of a file.

    Such a file has to hold a single column or array. It stays open as long as the `stack` does.
    """
    for name in names:
        if not isinstance(name, str) or contents.has(name):
            continue
        path = Path(name)
        if not (path.suffix and path.expanduser().is_file()):
            continue
        side = stack.enter_context(open_contents(path, replace(hints, names=(), sheet=None)))
        if len(side.variables) > 1:
            raise MlpwsError(
                f"{side.file} holds {len(side.variables)} columns or arrays; give a file with one."
            )
        (only,) = side.variables
        added = replace(only, name=name, unit=only.stated_unit, load=partial(side.load, only))
        contents = replace(
            contents, variables=[*contents.variables, added], heeded=contents.heeded + side.heeded
        )
    return contents


def load_series(
    variables: Sequence[tuple[Contents, Variable]], layout: Sequence[str] | None
) -> tuple[list[Series], list[Finding]]:
    """Load variables that have clocks, each from the file that it is paired with."""
    series, findings = [], []
    has_axes = False
    for contents, variable in variables:
        if variable.clock is None:
            raise MlpwsError(f"{variable.label} in {contents.file} has no clock; choose a signal.")
        values = as_numbers(contents.load(variable), variable.label, None)
        axes = layout if layout and not variable.is_one_recording else ONE_RECORDING
        signal = to_signal(variable.label, values, axes, layout_remedy())
        has_axes |= any(part.ndim > 1 for part in as_list(values))
        steps, features = signal.values.shape
        # With only a rate, and no time for each step, nothing shows which axis is time.
        if variable.clock.rate and not layout and steps < features and features != len(variable.cell_names):
            turned = Option("dataset.layout", ["feature", "time"])
            plain = Option("dataset.layout", ["time", "feature"])
            raise MlpwsError(
                f"{variable.label} has {steps} steps of {features} features, so time may be its second axis; "
                f"set {turned} if it is, and otherwise {plain}."
            )
        names = [str(number + 1) for number in range(signal.trials.count)]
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
    """Return the time of each step of a signal.

    A bare array borrows its clock, and either of the two may be one waveform for the other's sweeps.
    """
    sweeps = as_list(contents.load(clock))
    lengths = signal.trials.lengths
    if clock.rate:
        return np.concatenate([sweeps[0][0] + np.arange(each) / float(clock.rate) for each in lengths])
    if len(sweeps) == 1 and (lengths == len(sweeps[0])).all():
        sweeps = sweeps * len(lengths)
    if len(lengths) not in (1, len(sweeps)):
        raise MlpwsError(
            f"{variable.label} in {contents.file} has {counted(len(lengths), 'sweep')}, but the clock that it "
            f"shares has {len(sweeps)}; choose signals that were recorded together."
        )
    if any(len(times) != length for times, length in zip(sweeps, lengths, strict=False)):
        raise MlpwsError(
            f"{variable.label} in {contents.file} has more or fewer samples than times; correct the file, or "
            f"{layout_remedy()}."
        )
    return np.concatenate(sweeps[: len(lengths)]).astype(float)


def chosen_sweeps(series: Series, trials: Sequence[int] | None) -> Series:
    """Return the sweeps that `dataset.trials` names. This precedes measuring, as others may have another rate."""
    signal = series.signal
    sweeps = signal.trials.slices()
    if not trials or len(sweeps) == 1:
        return series
    chosen = positions(trials, len(sweeps), "trials")
    rows = np.r_[tuple(sweeps[each] for each in chosen)]
    spans = TrialSpans(signal.trials.lengths[chosen], [str(each + 1) for each in chosen])
    return replace(series, signal=Signal(signal.values[rows], signal.labels, spans), times=series.times[rows])


def _stepwise(series: Series, stops: Floats) -> tuple[Series, list[Finding]]:
    """Return the rows of a table of intervals as one unbroken series, which is zero between them."""
    order = np.argsort(series.times)
    starts, stops, values = series.times[order], stops[order], series.signal.values[order]
    pauses = starts[1:] - stops[:-1]
    slack = 0.01 * float(np.median(stops - starts))  # a pause or overlap this short is rounding
    if not np.isfinite([starts, stops]).all() or (stops <= starts).any() or (pauses < -slack).any():
        raise MlpwsError(
            f"The intervals of {series.label} overlap or lack a time; choose a table with one at a time."
        )
    blank = np.flatnonzero(pauses > slack) + 1
    times = np.insert(starts, blank, stops[blank - 1])
    values = np.insert(values, blank, 0, axis=0)
    signal = replace(series.signal, values=values, trials=TrialSpans.single(len(values)))
    findings = []
    if len(blank):
        cause = f"{series.label} was taken as 0 in the {len(blank)} pauses between its intervals"
        remedy = "check that 0 stands for no stimulus"
        findings.append(Finding("assumed_blank", cause, remedy, {"pauses": len(blank)}))
    return Series(series.label, signal, times, float(stops[-1])), findings


def trial_spans(contents: Contents, name: object) -> Floats | None:
    """Return the `[trial, (start, stop)]` seconds, if `dataset.trial` is the `name` of a table of intervals."""
    if not isinstance(name, str) or contents.kind != "series":
        return None
    table = next((each for key, each in contents.intervals.items() if folded(key) == folded(name)), None)
    if table is None:
        raise MlpwsError(
            f"{contents.file} has no table of intervals called {quoted(name)}; choose {Option('dataset.trial')} from "
            f"{listed(list(contents.intervals))}, or leave it out."
        )
    return np.asarray(contents.load(table), float)
