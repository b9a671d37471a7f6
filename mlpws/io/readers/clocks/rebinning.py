"""Averaging samples into coarser steps."""

from dataclasses import replace

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording, Segment
from mlpws.io.readers.clocks.clock import DT_TOLERANCE, Clock


def coarsening(clock: Clock, seconds: float, dt: float | None, label: str) -> tuple[int, float]:
    """Return how many samples make a step of `dt`, and that step in seconds. A unit of the clock has `seconds`."""
    step = clock.step * seconds
    factor = max(round((dt or step) / step), 1)
    if dt and factor > 1 and abs(dt / factor - step) > max(DT_TOLERANCE * step, clock.step_error * seconds):
        raise MlpwsError(
            f"{Option('dataset.dt')} is {dt:g} s but {label} advances by {step:g} s a step; "
            "leave it out, or rebin to a whole "
            f"number of steps, such as {factor * step:g} s."
        )
    if factor > 1:
        return factor, float(f"{factor * step:.12g}")
    return 1, clock.agreed_dt(seconds, dt, label, str(Option("dataset.dt")))


def mean_of_blocks(values: Floats, factor: int) -> Floats:
    """Return the mean of every `factor` rows of `[time, feature]` values. Rows that fill no block are dropped."""
    if factor == 1:
        return values
    blocks = values[: len(values) // factor * factor].reshape(-1, factor, values.shape[1])
    # Rounding would otherwise split a level that is held into several.
    return blocks[:, 0] + (blocks - blocks[:, :1]).mean(axis=1)


def rebinned_note(factor: int, width: float) -> list[Finding]:
    """Return the note that samples were averaged into steps of `width` seconds, if they were."""
    cause = f"Every {factor} samples were averaged into one step of {width:g} s"
    return [Finding("rebinned", cause, numbers={"samples": factor}, is_note=True)] if factor > 1 else []


def rebinned(recording: Recording, factor: int, width: float) -> Recording:
    """Average every `factor` samples into a step of `width` seconds, from the first sample of each segment."""
    if factor == 1:
        return recording
    kept = [index for index, segment in enumerate(recording.segments) if len(segment) >= factor]
    if not kept:
        raise MlpwsError(
            f"The recording is shorter than one step of {width:g} s; give {Option('dataset.dt')} in seconds."
        )
    segments = tuple(
        Segment(
            mean_of_blocks(each.s, factor),
            mean_of_blocks(each.x, factor),
            z=None if each.z is None else mean_of_blocks(each.z, factor),
        )
        for each in (recording.segments[index] for index in kept)
    )
    origins = recording.placed.taken(kept)
    origins = origins._replace(steps=origins.steps // factor)
    findings = (*recording.findings, *rebinned_note(factor, width))
    return replace(recording, segments=segments, dt=width, findings=findings, origins=origins)
