"""Making a recording from signals that share their rows, and perhaps a time for each row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.clocks.clock import DT_TOLERANCE, Clock, calendar_steps, has_no_step, measure_clock
from mlpws.io.readers.clocks.one_clock import on_one_clock
from mlpws.io.readers.clocks.rebinning import coarsening, rebinned
from mlpws.io.readers.clocks.series import Series, held_finding
from mlpws.io.readers.parsing.names import SECONDS_IN
from mlpws.io.readers.parsing.times import seconds_in, unit_or_samples
from mlpws.io.readers.signals.segments import split_at_gaps, transformed
from mlpws.io.readers.signals.trials import Signal


@dataclass(frozen=True)
class Stamps:
    """The time of each row, from a column of times or an index."""

    times: Floats  # empty where the rows just count samples
    label: str
    unit: str | None
    rate: float | None = None  # of the samples in hertz, as the user gave it
    expects_unit: bool = True  # an index of row numbers has none
    is_elapsed: bool = False  # since a time 0 that other signals may share, unlike dates and row numbers


def on_shared_clock(
    signals: Sequence[Signal],
    stamps: Stamps | None,
    dt: float | None,
    transform: str | None,
    noticed: Sequence[Finding],
    remedy: str,
) -> Recording:
    """Return the recording of a stimulus, a response and any covariates that share their rows.

    The `stamps` give its step and its gaps, and samples are averaged if `dt` is longer. `noticed` are the findings
    so far, and the `remedy` is for times that do not increase.
    """
    signals = [transformed(signals[0], transform), *signals[1:]]
    findings = list(noticed)
    if stamps is None:
        return split_at_gaps(signals, dt, findings)
    times, label = stamps.times, stamps.label
    trials = signals[0].trials
    seconds = seconds_in(unit_or_samples(stamps.unit, stamps.rate), stamps.rate)  # in a unit of the times
    if not len(times):
        rows = Clock(step=1, step_error=0, jumps=np.zeros(0, bool), deviation=0, worst_row=0, resolution=1)
        factor, dt = coarsening(rows, seconds or 1.0, dt, label)
        return rebinned(split_at_gaps(signals, dt, findings), factor, dt)
    if stamps.unit == "s" and (steps := calendar_steps(times)) is not None:
        times = steps
        seconds = None
        stamps = replace(stamps, expects_unit=False)
    if has_no_step(times, trials):
        if not dt:
            raise MlpwsError(
                f"Sampling is uneven: no step fits {label}; give {Option('dataset.dt')} if each value holds until the "
                "next time, or else resample the recording evenly."
            )
        return _held(signals, stamps.label, times, seconds, dt, findings)
    clock = measure_clock(times, trials, label, remedy)
    clock.require_even(label, trials)
    if seconds:
        if stamps.rate and stamps.unit not in (None, "samples"):
            clock.agreed_dt(seconds, 1 / stamps.rate, label, f"The step of {Option('dataset.sample_rate')}")
        factor, dt = coarsening(clock, seconds, dt, label)
    else:
        factor = 1
        seconds = dt / clock.step if dt else None
        if stamps.expects_unit:
            findings += _unitless_findings(clock, dt, label)
    return rebinned(split_at_gaps(signals, dt, findings, clock.jumps, times, seconds), factor, dt or 1.0)


def _held(
    signals: Sequence[Signal],
    label: str,
    times: Floats,
    seconds: float | None,
    dt: float,
    findings: list[Finding],
) -> Recording:
    """Return the recording of values that hold until the next time, sampled every `dt`."""
    if seconds is None:
        cause = f"The times in {label} state no unit, so {Option('dataset.dt')} was taken to be in theirs"
        findings.append(Finding("no_time_unit", cause, "read a rate per second as one per that unit"))
    series = [[Series(label, each, times * (seconds or 1), holds=True)] for each in signals]
    recording = on_one_clock(series, dt, None)
    # Every signal has the same times, and so the same warnings.
    distinct = {str(each): each for each in (*findings, held_finding(label), *recording.findings)}
    return replace(recording, findings=tuple(distinct.values()), is_unit_assumed=seconds is None)


def _unitless_findings(clock: Clock, dt: float | None, label: str) -> list[Finding]:
    """Warn of times that state no unit, unless `dt` is their step in some usual one."""
    if dt is None:
        cause = f"{label} states no unit, so rates are per step"
        remedy = f"set {Option('dataset.time_unit')} or {Option('dataset.dt')} for seconds"
        return [Finding("no_time_unit", cause, remedy)]
    counts_steps = clock.step == 1
    if counts_steps or any(
        math.isclose(clock.step * s, dt, rel_tol=DT_TOLERANCE) for s in SECONDS_IN.values()
    ):
        return []
    cause = (
        f"{Option('dataset.dt')} is {dt:g} s but {label} advances by {clock.step:g}, which is not that in any usual "
        "unit"
    )
    remedy = f"check {Option('dataset.dt')}, or set {Option('dataset.time_unit')} in its place"
    return [Finding("step_disagrees", cause, remedy, {"dt": dt, "step": float(clock.step)})]
