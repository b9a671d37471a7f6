"""Finding the frame clock of a stimulus that is held for several steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.arrays import Flags, Integers
from mlpws.data.recording import Segment

_FEWEST_CHANGES = 30


def detect_hold(segments: Sequence[Segment]) -> float:
    """The steps a frame, or 1 if the stimulus changes on no slower clock."""
    gaps = np.concatenate([np.diff(_changes(segment)) for segment in segments])
    if len(gaps) < _FEWEST_CHANGES:
        return 1.0
    if (divisor := np.gcd.reduce(gaps)) > 1:
        return float(divisor)
    # A frame of a fractional number of steps: every frame brings a change, after one of two gaps.
    hold = float(gaps.mean())
    return hold if hold > 1.02 and np.mean(np.abs(gaps - hold) < 1) > 0.99 else 1.0


def with_frames(segments: Sequence[Segment], hold: float) -> tuple[tuple[Segment, ...], bool]:
    """The segments with their clocks, and whether the changes of the stimulus fix those clocks exactly."""
    if hold == 1:
        return tuple(segments), True
    gaps = np.concatenate([np.diff(_changes(segment)) for segment in segments])
    exact = (gaps % hold == 0).all() if hold.is_integer() else np.mean(np.abs(gaps - hold) >= 1) <= 0.01
    return tuple(replace(segment, frames=_clock(segment, hold)) for segment in segments), bool(exact)


def _changes(segment: Segment) -> Integers:
    return np.flatnonzero((segment.s[1:] != segment.s[:-1]).any(axis=1)) + 1


def _clock(segment: Segment, hold: float) -> Flags:
    """Every change begins a frame. Frames that repeat a value are spread evenly between the changes."""
    changes = _changes(segment)
    changes = changes if len(changes) else np.zeros(1, np.int64)
    numbers = np.cumsum([0, *np.maximum(np.round(np.diff(changes) / hold), 1)])
    between = np.interp(np.arange(numbers[-1] + 1), numbers, changes)
    before, after = np.arange(changes[0], 0, -hold), np.arange(changes[-1], len(segment), hold)
    frames = np.zeros(len(segment) + 1, bool)
    frames[np.round(np.concatenate([before, between, after])).astype(np.int64)] = True
    return frames[:-1]
