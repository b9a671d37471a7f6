"""A stimulus on its own clock."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mlpws.arrays import Floats
from mlpws.data.readers.clock import COARSEST_ROUNDING, Clock, measure_clock
from mlpws.data.readers.columns import CLOCK_REMEDY, counter_findings, load_columns
from mlpws.data.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.data.readers.layout import side_by_side
from mlpws.data.readers.names import SECONDS_IN
from mlpws.data.readers.segments import require_no_infinity, transformed
from mlpws.data.readers.times import agreed_unit
from mlpws.data.readers.trials import Signal
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.settings.sources import SpikesSource

STIMULUS_NAMES = ("stimulus", "stim", "s")
CLOCK_NAMES = (
    *(noun + word for noun in ("stimulus", "stim", "frame") for word in ("time", "times")),
    *TIME_NAMES,
)


@dataclass(frozen=True)
class Run:
    """Samples with no gap in their times."""

    trial: int
    times: Floats  # the onset of each sample, in seconds
    stop: float  # when the last sample ends
    values: Floats  # [sample, feature]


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
    if contents.kind == "nwb":
        if given:
            raise MlpwsError(
                "Each series of an NWB file has a clock of its own, so dataset.given cannot name one."
            )
        source = source.model_copy(update={"layout": ("time", "feature")})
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
    unit = unit or source.time_unit
    if unit is None:
        raise MlpwsError(
            f"{contents.file} does not state the unit of the stimulus's times; "
            "set dataset.time_unit, or dataset.stimulus_time_unit if the events have another."
        )
    clock = measure_clock(columns.times, signal.trials, time.label, CLOCK_REMEDY)
    clock.agreed_dt(SECONDS_IN[unit], source.stimulus_dt, time.label, "dataset.stimulus_dt")
    if untimed := int(np.isnan(columns.times).sum()):
        cause = f"The stimulus has no time in {untimed:,} of its rows, which were left out"
        findings.append(Finding("missing_times", cause, "fill them in", {"rows": untimed}))
    return Stimulus(
        signal, _timed_runs(signal, columns.times, clock, SECONDS_IN[unit], source.dt), findings, covariates
    )


def _find_stimulus(
    contents: Contents, taken: list[Variable], source: SpikesSource
) -> tuple[list[Variable], Variable | None, Variable | None]:
    variables = contents.select(source.stimulus, "stimulus") if source.stimulus else []
    if contents.kind == "nwb":
        variables = variables or [v for v in contents.variables if v.name.startswith("stimulus/")]
        if len(variables) != 1 or variables[0].clock is None:
            raise MlpwsError(
                f"The stimulus must be one time series of {contents.file}; "
                f"{contents.naming_remedy('stimulus')}."
            )
        return variables, variables[0].clock, None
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
        raise MlpwsError(f"{contents.file} holds no stimulus; give its file with dataset.stimulus_path.")
    if not variables and len(others) > 1:
        raise MlpwsError(
            f"{contents.file} does not show which data are the stimulus; "
            f"{contents.naming_remedy('stimulus')}."
        )
    return variables or others, time, trial


def _runs_from_zero(signal: Signal, step: float | None, file: str) -> list[Run]:
    if step is None:
        raise MlpwsError(
            f"No times were found for the stimulus in {file}; name them with dataset.time, "
            "or give the seconds between samples with dataset.stimulus_dt."
        )
    return [
        Run(trial, step * np.arange(length), step * length, signal.values[start : start + length])
        for trial, (start, length) in enumerate(zip(signal.trials.starts, signal.trials.lengths, strict=True))
        if length
    ]


def _timed_runs(signal: Signal, times: Floats, clock: Clock, seconds: float, dt: float) -> list[Run]:
    untimed = np.isnan(times)
    begins = signal.trials.first_steps() | clock.jumps | np.diff(untimed, prepend=False)
    step = _commensurate(clock.step * seconds, clock.step_error * seconds, dt)
    # An even clock that was printed with few digits is restored; the times of a jittering one are real.
    is_rounded = clock.deviation <= min(0.55 * clock.resolution, COARSEST_ROUNDING * clock.step)
    trial_ends = np.cumsum(signal.trials.lengths)
    runs = []
    for first, last in pairwise([*np.flatnonzero(begins), len(times)]):
        if not untimed[first]:
            onsets = times[first:last] * seconds
            onsets = onsets[0] + step * np.arange(last - first) if is_rounded else onsets
            trial = int(np.searchsorted(trial_ends, first, side="right"))
            runs.append(Run(trial, onsets, float(onsets[-1]) + step, signal.values[first:last]))
    return runs


def _commensurate(step: float, error: float, dt: float) -> float:
    """The multiple or fraction of `dt` that the measured step cannot be told from, or else the step."""
    exact = dt * np.rint(step / dt) if step >= dt else dt / np.rint(dt / step)
    return float(exact) if abs(exact - step) <= error else step
