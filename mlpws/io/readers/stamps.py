"""A recording from signals that share their rows, and perhaps a time for each row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.clock import DT_TOLERANCE, Clock, calendar_steps, has_no_step, measure_clock
from mlpws.io.readers.names import SECONDS_IN
from mlpws.io.readers.rebinning import coarsening, rebinned
from mlpws.io.readers.segments import split_at_gaps, transformed
from mlpws.io.readers.series import Series, held_finding, on_one_clock
from mlpws.io.readers.times import seconds_in
from mlpws.io.readers.trials import Signal


@dataclass(frozen=True)
class Stamps:
    """A column of times, or an index."""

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
    """From the stimulus, the response and any covariates. The `remedy` is for times that do not increase."""
    signals, findings = [transformed(signals[0], transform), *signals[1:]], list(noticed)
    if stamps is None:
        return split_at_gaps(signals, dt, findings)
    times, label, trials = stamps.times, stamps.label, signals[0].trials
    seconds = seconds_in(stamps.unit or ("samples" if stamps.rate else None), stamps.rate)
    if not len(times):
        rows = Clock(1, 0, np.zeros(0, bool), 0, 0, 1)
        factor, dt = coarsening(rows, seconds or 1.0, dt, label)
        return rebinned(split_at_gaps(signals, dt, findings), factor, dt)
    if stamps.unit == "s" and (steps := calendar_steps(times)) is not None:
        times, seconds, stamps = steps, None, replace(stamps, expects_unit=False)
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
        factor, seconds = 1, dt and dt / clock.step
        findings += _unitless_findings(clock, dt, label) if stamps.expects_unit else []
    return rebinned(split_at_gaps(signals, dt, findings, clock.jumps, times, seconds), factor, dt or 1.0)


def _held(
    signals: Sequence[Signal],
    label: str,
    times: Floats,
    seconds: float | None,
    dt: float,
    findings: list[Finding],
) -> Recording:
    if seconds is None:
        cause = f"The times in {label} state no unit, so {Option('dataset.dt')} was taken to be in theirs"
        findings.append(Finding("no_time_unit", cause, "read a rate per second as one per that unit"))
    series = [[Series(label, each, times * (seconds or 1), holds=True)] for each in signals]
    recording = on_one_clock(series, dt, None)
    distinct = {str(each): each for each in (*findings, held_finding(label), *recording.findings)}
    return replace(recording, findings=tuple(distinct.values()), is_unit_assumed=seconds is None)


def _unitless_findings(clock: Clock, dt: float | None, label: str) -> list[Finding]:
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
