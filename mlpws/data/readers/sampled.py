"""Read a stimulus and a response that were sampled on one clock."""

import math

from mlpws.data.readers.clock import DT_TOLERANCE, Clock, measure_clock
from mlpws.data.readers.columns import CLOCK_REMEDY, counter_findings, load_columns
from mlpws.data.readers.contents import TIME_NAMES, TRIAL_NAMES
from mlpws.data.readers.formats import open_contents
from mlpws.data.readers.formats.hints import Hints
from mlpws.data.readers.names import SECONDS_IN
from mlpws.data.readers.segments import split_at_gaps, transformed
from mlpws.data.readers.times import agreed_unit
from mlpws.data.recording import Recording
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.settings.sources import FileSource


def read_file(source: FileSource) -> Recording:
    hints = Hints(
        (*source.stimulus, *source.response, *(source.given or ())),
        source.sheet,
        source.encoding,
        source.decimal,
    )
    with open_contents(source.path, hints) as contents:
        if contents.kind == "nwb":
            raise MlpwsError(
                f"{contents.file} is an NWB file, whose series have their own clocks; use dataset=spikes."
            )
        stimulus = contents.select(source.stimulus, "stimulus")
        response = contents.select(source.response, "response")
        given = contents.select(source.given, "given") if source.given else []
        time = contents.detect(source.time, "time", TIME_NAMES, stimulus + response + given)
        trial = contents.detect(source.trial, "trial", TRIAL_NAMES, stimulus + response + given)
        columns = load_columns(contents, [stimulus, response, *[given] * bool(given)], time, trial, source)
    s, x, *z = columns.signals
    findings = columns.findings + counter_findings(s) + counter_findings(x)
    s = transformed(s, source.transform)
    if time is None or columns.times is None:
        if source.time_unit:
            raise MlpwsError(
                f"dataset.time_unit is set but no time column was found in {contents.file}; "
                "name it with dataset.time, or give the step in seconds with dataset.dt instead."
            )
        return split_at_gaps([s, x, *z], source.dt, findings)

    clock = measure_clock(columns.times, s.trials, time.label, CLOCK_REMEDY)
    clock.require_even(time.label, s.trials)
    dt = source.dt
    if unit := agreed_unit(columns.time_unit, source.time_unit, time.label):
        dt = clock.agreed_dt(SECONDS_IN[unit], dt, time.label, "dataset.dt")
    else:
        findings += _unitless_findings(clock, dt, time.label)
    seconds = SECONDS_IN[unit] if unit else dt and dt / clock.step
    return split_at_gaps([s, x, *z], dt, findings, clock.jumps, columns.times, seconds)


def _unitless_findings(clock: Clock, dt: float | None, label: str) -> list[Finding]:
    if dt is None:
        cause = f"{label} states no unit, so rates are per step"
        return [Finding("no_time_unit", cause, "set dataset.time_unit or dataset.dt for seconds")]
    counts_steps = clock.step == 1
    if counts_steps or any(
        math.isclose(clock.step * s, dt, rel_tol=DT_TOLERANCE) for s in SECONDS_IN.values()
    ):
        return []
    cause = (
        f"dataset.dt is {dt:g} s but {label} advances by {clock.step:g}, which is not that in any usual unit"
    )
    remedy = "check dataset.dt, or set dataset.time_unit in its place"
    return [Finding("step_disagrees", cause, remedy, {"dt": dt, "step": float(clock.step)})]
