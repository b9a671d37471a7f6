"""From the names in the settings to variables, which may lie in other files, and from those to series."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mlpws.arrays import Floats
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.layout import AXES, to_signal
from mlpws.io.readers.names import folded, split_unit
from mlpws.io.readers.numbers import to_floats
from mlpws.io.readers.selection import positions
from mlpws.io.readers.series import Series
from mlpws.io.readers.trials import TrialSpans
from mlpws.io.readers.wording import listed, quoted
from mlpws.options import Option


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
            contents = replace(contents, variables=[*contents.variables, alone])
    return contents


def load_series(
    contents: Contents, variable: Variable, trials: Sequence[int] | None
) -> tuple[Series, list[Finding]]:
    """A variable with a clock of its own, in the chosen sweeps."""
    if variable.clock is None:
        kind = (
            f"holds event times; use {Option('dataset', 'spikes')}"
            if variable.is_events
            else "has no clock; choose a signal"
        )
        raise MlpwsError(f"{variable.label} in {contents.file} {kind}.")
    values, times = (
        each if isinstance(each, list) else [each] for each in map(contents.load, (variable, variable.clock))
    )
    if len(values) != len(times):
        raise MlpwsError(
            f"{variable.label} in {contents.file} has {len(values)} sweep(s), but the clock that it shares has "
            f"{len(times)}; choose signals that were recorded together."
        )
    rows = positions(trials, len(values), "trials") if trials and len(values) > 1 else range(len(values))
    if any(len(values[row]) != len(times[row]) for row in rows):
        raise MlpwsError(
            f"{variable.label} in {contents.file} has more or fewer samples than times; correct the file."
        )
    signal = to_signal(
        variable.label, [to_floats(values[row], variable.label) for row in rows], AXES, "choose another"
    )
    signal = replace(signal, trials=TrialSpans(signal.trials.lengths, [str(row + 1) for row in rows]))
    series = Series(variable.label, signal, np.concatenate([times[row] for row in rows]).astype(float))
    if variable.stops is None:
        return series, []
    return _stepwise(series, np.asarray(contents.load(variable.stops), float))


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
