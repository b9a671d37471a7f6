"""A stimulus on its own clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.clock import measure_clock
from mlpws.io.readers.columns import clock_remedy, counter_findings, load_columns
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.layout import side_by_side
from mlpws.io.readers.segments import require_no_infinity, transformed
from mlpws.io.readers.series import Run, Series, timed_runs
from mlpws.io.readers.times import agreed_unit, seconds_in
from mlpws.io.readers.trials import Signal
from mlpws.io.readers.variables import load_series
from mlpws.io.readers.wording import listed
from mlpws.options import Option
from mlpws.settings.sources import SpikesSource

STIMULUS_NAMES = ("stimulus", "stim", "s")
CLOCK_NAMES = (
    *(noun + word for noun in ("stimulus", "stim", "frame") for word in ("time", "times")),
    *TIME_NAMES,
)


@dataclass(frozen=True)
class Stimulus:
    signal: Signal
    runs: list[Run]
    findings: list[Finding]
    covariates: int = 0  # how many of its last features are such


def read_stimulus(contents: Contents, taken: list[Variable], source: SpikesSource) -> Stimulus:
    """`taken` are the variables of this file that describe the events."""
    given = contents.select(source.given, "given") if source.given else []
    variables, time, trial = _find_stimulus(contents, taken + given, source)
    if variables[0].clock:
        loaded = [load_series(contents, each, None) for each in (*variables, *given)]
        stimulus = from_series([series for series, _ in loaded], len(variables), source.dt, source.transform)
        return replace(stimulus, findings=[finding for _, findings in loaded for finding in findings])
    columns = load_columns(contents, [variables, *[given] * bool(given)], time, trial, source)
    for each in columns.signals:
        require_no_infinity(each)
    own, *others = columns.signals
    signal = transformed(own, source.transform)
    findings = columns.findings + counter_findings(signal)
    signal = side_by_side([signal, *others], "") if others else signal
    covariates = len(signal.labels) - len(own.labels)
    if time is None or columns.times is None:
        return Stimulus(
            signal, _runs_from_zero(signal, source.stimulus_dt, contents.file), findings, covariates
        )

    unit = agreed_unit(columns.time_unit, source.stimulus_time_unit, time.label, "stimulus_time_unit")
    seconds = seconds_in(unit or source.time_unit, source.sample_rate)
    if seconds is None:
        raise MlpwsError(
            f"{contents.file} does not state the unit of the stimulus's times; "
            f"set {Option('dataset.time_unit')}, or {Option('dataset.stimulus_time_unit')} if the events have another."
        )
    clock = measure_clock(columns.times, signal.trials, time.label, clock_remedy())
    clock.agreed_dt(seconds, source.stimulus_dt, time.label, str(Option("dataset.stimulus_dt")))
    if untimed := int(np.isnan(columns.times).sum()):
        cause = f"The stimulus has no time in {untimed:,} of its rows, which were left out"
        findings.append(Finding("missing_times", cause, "fill them in", {"rows": untimed}))
    return Stimulus(
        signal, timed_runs(signal, columns.times, clock, seconds, source.dt), findings, covariates
    )


def from_series(series: Sequence[Series], stimuli: int, dt: float, transform: str | None) -> Stimulus:
    """The first few are the `stimuli`, and the others covariates."""
    for each in series:
        require_no_infinity(each.signal)
        if not np.array_equal(each.times, series[0].times):
            raise MlpwsError(
                f"{each.label} and {series[0].label} have different clocks, and beside event times they have to "
                "share one; resample one of them."
            )
    own = transformed(side_by_side([each.signal for each in series[:stimuli]], ""), transform)
    signal = side_by_side([own, *(each.signal for each in series[stimuli:])], "")
    return Stimulus(
        signal, replace(series[0], signal=signal).runs(dt), [], len(signal.labels) - len(own.labels)
    )


def _find_stimulus(
    contents: Contents, taken: list[Variable], source: SpikesSource
) -> tuple[list[Variable], Variable | None, Variable | None]:
    variables = contents.select(source.stimulus, "stimulus") if source.stimulus else []
    if contents.kind == "series":
        signals = [each for each in contents.variables if each.clock]
        if not variables and (
            name := contents.usual.get("stimulus") or (len(signals) == 1 and signals[0].name)
        ):
            variables = [contents.find(name, "stimulus")]
        if not variables or not all(each.clock for each in variables):
            choices = listed([each.name for each in signals])
            remedy = f"set {Option('dataset.stimulus')} to one of {choices}, or give" if signals else "give"
            raise MlpwsError(
                f"{contents.file} does not show which series is the stimulus; {remedy} its file with "
                f"{Option('dataset.stimulus_path')}."
            )
        return variables, None, None
    time = contents.detect(source.time, "time", CLOCK_NAMES, variables, ignored=taken)
    trial = contents.detect(source.trial, "trial", TRIAL_NAMES, variables)
    others = [variable for variable in contents.variables if variable not in (time, trial, *taken)]
    is_bare_pair = contents.kind == "headerless table" and len(contents.variables) == len(others) == 2
    if is_bare_pair and source.time is None and source.stimulus_dt is None and others[0] not in variables:
        # With no interval given, one column must be the times, and its check will show if this one is not.
        time = others.pop(0)
    if not variables and len(others) > 1:
        plain = contents.detect(None, "stimulus", STIMULUS_NAMES, ignored=taken)
        others = [plain] if plain else others
    if not variables and not others:
        raise MlpwsError(
            f"{contents.file} holds no stimulus; give its file with {Option('dataset.stimulus_path')}."
        )
    if not variables and len(others) > 1:
        raise MlpwsError(
            f"{contents.file} does not show which data are the stimulus; "
            f"{contents.naming_remedy('stimulus')}."
        )
    return variables or others, time, trial


def _runs_from_zero(signal: Signal, step: float | None, file: str) -> list[Run]:
    if step is None:
        raise MlpwsError(
            f"No times were found for the stimulus in {file}; name them with {Option('dataset.time')}, "
            f"or give the seconds between samples with {Option('dataset.stimulus_dt')}."
        )
    return [
        Run(trial, step * np.arange(length), step * length, signal.values[start : start + length])
        for trial, (start, length) in enumerate(zip(signal.trials.starts, signal.trials.lengths, strict=True))
        if length
    ]
