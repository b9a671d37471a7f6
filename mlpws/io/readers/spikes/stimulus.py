"""The stimulus of a response that is events: samples on their own clock, or events too."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.clocks.binning import bin_index
from mlpws.io.readers.clocks.clock import measure_clock
from mlpws.io.readers.clocks.events import Events, refuse_transform
from mlpws.io.readers.clocks.one_clock import counts_in
from mlpws.io.readers.clocks.series import Run, Series, timed_runs, trial_lengths, untimed_findings
from mlpws.io.readers.clocks.stray_times import refuse_stray_grid
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Values, Variable
from mlpws.io.readers.files.curation import curated
from mlpws.io.readers.files.variables import load_series
from mlpws.io.readers.keys import idle_key, refuse_keys
from mlpws.io.readers.parsing.times import agreed_unit, seconds_in
from mlpws.io.readers.signals.layout import flatten_vector, repeated, side_by_side
from mlpws.io.readers.signals.rising import counter_findings, refuse_rising, seems_times
from mlpws.io.readers.signals.segments import require_no_infinity, transformed
from mlpws.io.readers.signals.trials import Signal, TrialSpans
from mlpws.io.readers.spikes.events import read_as_signal, seems_events
from mlpws.io.readers.tables.columns import Columns, clock_remedy, load_columns
from mlpws.io.readers.wording import listed
from mlpws.settings.sources import SpikesSource

STIMULUS_NAMES = ("stimulus", "stim", "s")
CLOCK_NAMES = (
    *(noun + word for noun in ("stimulus", "stim", "frame") for word in ("time", "times")),
    *TIME_NAMES,
)


@dataclass(frozen=True)
class Stimulus:
    """A stimulus that is ready to be binned, with any covariates as its last features."""

    signal: Signal
    runs: list[Run]  # the same values with their times
    findings: list[Finding]
    covariates: int = 0  # how many features are covariates
    unit: str | None = None  # of its column of times
    unobserved: Floats = field(default_factory=lambda: np.empty((0, 2)))  # [span, (start, stop)], seconds

    def for_trials(self, names: Sequence[str]) -> "Stimulus":
        """Return this one waveform, played in each of the named trials."""
        cause = f"The stimulus was taken as played in each of the {len(names)} trials that have events"
        finding = Finding("assumed_layout", cause, numbers={"trials": len(names)}, is_note=True)
        runs = [replace(run, trial=trial) for trial in range(len(names)) for run in self.runs]
        signal = repeated(self.signal, names, len(names))
        return replace(self, signal=signal, runs=runs, findings=[*self.findings, finding])


def read_stimulus(
    contents: Contents, taken: list[Variable], source: SpikesSource
) -> Stimulus | tuple[Events, int]:
    """Load the stimulus and any covariates. `taken` are the variables of this file that describe the response.

    A stimulus of events is returned as they are, with the number of their sweeps, for `from_events`.
    """
    given = contents.select(source.given, "given") if source.given else []
    variables, time, trial = _find_stimulus(contents, taken + given, source)
    variables, curation = curated(variables, None)
    if _are_events(contents, variables, has_times=bool(time or source.stimulus_dt)):
        refuse_keys(source, ["given", "time", "layout", "stimulus_dt"], "the stimulus is event times")
        keys = source.model_copy(update={"time_unit": source.stimulus_time_unit or source.time_unit})
        events, sweeps = read_as_signal(contents, variables, keys)
        refuse_transform(source.transform)
        return replace(events, findings=curation), sweeps
    if variables[0].clock:
        stimulus = _with_own_clock(contents, variables, given, source)
    else:
        groups = [variables, given] if given else [variables]
        stimulus = _from_columns(
            load_columns(contents, groups, time, trial, source), time, contents.file, source
        )
    return replace(stimulus, findings=[*curation, *stimulus.findings])


def _with_own_clock(
    contents: Contents, variables: Sequence[Variable], given: Sequence[Variable], source: SpikesSource
) -> Stimulus:
    refuse_keys(source, ["time"], "the stimulus brings its own clock")
    if source.stimulus_time_unit not in (None, contents.clock_unit):
        raise idle_key("stimulus_time_unit", "the stimulus brings its own clock")
    series, findings = load_series([(contents, each) for each in (*variables, *given)], source.layout)
    if source.stimulus_dt:
        series[0].clock().agreed_dt(
            1, source.stimulus_dt, series[0].label, str(Option("dataset.stimulus_dt"))
        )
    stimulus = from_series(series, len(variables), source.dt, source.transform)
    return replace(stimulus, findings=[*findings, *stimulus.findings], unobserved=contents.unobserved)


def _from_columns(columns: Columns, time: Variable | None, file: str, source: SpikesSource) -> Stimulus:
    """Return a stimulus whose times are in the column `time`, or else follow from `dataset.stimulus_dt`."""
    for each in columns.signals:
        require_no_infinity(each)
    own, *others = columns.signals
    signal = transformed(own, source.transform)
    if time is None:
        refuse_rising(signal, source.layout, f"leave out {Option('dataset.stimulus_dt')} to read such times")
    findings = columns.findings + counter_findings(signal)
    if others:
        signal = side_by_side([signal, *others])
    covariates = len(signal.labels) - len(own.labels)
    if time is None or columns.times is None:
        refuse_keys(source, ["stimulus_time_unit"], "the stimulus has no times")
        return Stimulus(signal, _runs_from_zero(signal, source.stimulus_dt, file), findings, covariates)

    unit = agreed_unit(columns.time_unit, source.stimulus_time_unit, time.label, "stimulus_time_unit")
    unit = unit or source.time_unit
    seconds = seconds_in(unit, source.sample_rate)
    if seconds is None:
        raise MlpwsError(
            f"{file} does not state the unit of the stimulus's times; "
            f"set {Option('dataset.time_unit')}, or {Option('dataset.stimulus_time_unit')} if the events have another."
        )
    series, held = Series(time.label, signal, seconds * columns.times).settled(source.dt)
    if series.holds:
        refuse_keys(source, ["stimulus_dt"], "the times of the stimulus have no even step")
        return Stimulus(signal, series.runs(source.dt), findings + held, covariates, unit)
    clock = measure_clock(columns.times, signal.trials, time.label, clock_remedy())
    clock.agreed_dt(seconds, source.stimulus_dt, time.label, str(Option("dataset.stimulus_dt")))
    findings += untimed_findings("The stimulus", columns.times)
    runs = timed_runs(signal, columns.times, clock, seconds, source.dt)
    return Stimulus(signal, runs, findings, covariates, unit)


def from_series(series: Sequence[Series], stimuli: int, dt: float, transform: str | None) -> Stimulus:
    """Join series that share a clock. So many of the first are `stimuli`, and the others are covariates."""
    for each in series:
        require_no_infinity(each.signal)
        if not np.array_equal(each.times, series[0].times):
            raise MlpwsError(
                f"{each.label} and {series[0].label} have different clocks, and beside event times they have to "
                "share one; resample one of them."
            )
    own = transformed(side_by_side([each.signal for each in series[:stimuli]]), transform)
    signal = side_by_side([own, *(each.signal for each in series[stimuli:])])
    joined, findings = replace(series[0], signal=signal).settled(dt)
    return Stimulus(signal, joined.runs(dt), findings, len(signal.labels) - len(own.labels))


def from_events(played: Events, response: Events, trials: int, dt: float) -> Stimulus:
    """Return a stimulus of events as counts in bins of `dt`.

    The bins reach over its events and those of the response, and over the times at which they are known to be
    observed.
    """
    runs = []
    total = 0.0
    for trial in range(trials):
        spans = np.vstack([played.unobserved_spans(trial), response.unobserved_spans(trial)])
        edges = spans[np.isinf(spans).any(axis=1)]  # the spans before and after the observation
        stamps = [cell.times[cell.trials == trial] for cell in (*played.cells, *response.cells)]
        times = np.sort(np.concatenate([*stamps, edges[np.isfinite(edges)]]))
        if len(times) < 2:
            continue
        # Time 0 is the start, unless the wait for the first event shows that the clock began earlier.
        first = 0.0 if 0 <= times[0] <= np.diff(times).max() else float(bin_index(times[0], 0, dt))
        # The end of the observation is rounded up to an edge, whereas a last event needs a bin to lie in.
        end = float(-bin_index(-times[-1], 0, dt) if times[-1] in edges else bin_index(times[-1], 0, dt) + 1)
        refuse_stray_grid(np.concatenate(stamps), end - first, "the events")
        total += end - first
        limits.check_size(
            "The binned events", total, limits.MAX_STEPS, "bins", f"raise {Option('dataset.dt')}"
        )
        bins = Run(trial, dt * np.arange(first, end), dt * end, np.empty(0))
        runs.append(replace(bins, values=counts_in(played, bins, dt)))
    if not runs:
        raise MlpwsError("There are no events; check the stimulus and the response.")
    signal = Signal(
        np.concatenate([run.values for run in runs]), played.labels, TrialSpans(trial_lengths(runs, trials))
    )
    return Stimulus(signal, runs, played.findings)


def _are_events(contents: Contents, variables: Sequence[Variable], has_times: bool) -> bool:
    """Say whether the variables are all event times.

    The file may say so. Otherwise they have no times, and their names or their rising values show it.
    """

    def rises(values: Values) -> bool:
        if isinstance(values, list) or values.dtype.kind not in "iuf":
            return False
        return flatten_vector(values).ndim == 1 and seems_times(values.ravel().astype(float))

    return all(
        each.is_events
        or (not (has_times or each.clock) and (seems_events(each) or rises(contents.load(each))))
        for each in variables
    )


def _find_stimulus(
    contents: Contents, taken: list[Variable], source: SpikesSource
) -> tuple[list[Variable], Variable | None, Variable | None]:
    """Return the variables of the stimulus, and any that give its times and its trials."""
    variables = contents.select(source.stimulus, "stimulus") if source.stimulus else []
    if contents.kind == "series":
        return _among_series(contents, variables, taken), None, None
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


def _among_series(contents: Contents, named: list[Variable], taken: list[Variable]) -> list[Variable]:
    """Return the series that the user `named` as the stimulus, or else the file's own choice, or its only one."""
    variables = named
    if not variables:
        clocked = [each for each in contents.variables if each.clock]
        if "stimulus" in contents.usual:
            variables = [contents.find(contents.usual["stimulus"], "stimulus")]
        elif len(clocked) == 1 and clocked[0].name:
            variables = [contents.find(clocked[0].name, "stimulus")]
    if variables and all(each.clock or each.is_events for each in variables):
        return variables
    choices = [
        each.name for each in contents.variables if each.clock or (each.is_events and each not in taken)
    ]
    remedy = f"set {Option('dataset.stimulus')} to one of {listed(choices)}, or give" if choices else "give"
    raise MlpwsError(
        f"{contents.file} does not show which series is the stimulus; {remedy} its file with "
        f"{Option('dataset.stimulus_path')}."
    )


def _runs_from_zero(signal: Signal, step: float | None, file: str) -> list[Run]:
    """Return a run for each trial, with its first sample at time 0 and `step` seconds between them."""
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
