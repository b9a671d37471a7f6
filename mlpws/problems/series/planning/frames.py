"""Finding the frame clock of a stimulus that is held for several steps.

The information is then counted given that clock, so when the frames come conveys nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.recording import Segment

_FEWEST_CHANGES, _MOST_CHANGES, _FEWEST_TRIALS = 30, 20_000, 10
_NEIGHBOURS = 16  # changes, over which a clock has to keep its phase
_LEAST_COHERENCE, _SIGMAS = 0.3, 6.0
_SHORTEST = 1.15  # steps a frame, for a stimulus that can repeat a value
_ON_TIME = 0.9  # of the changes; the others may follow a lost sample


class Clock(NamedTuple):
    segments: tuple[Segment, ...]  # with their frames
    hold: float  # steps a frame; 1 if there are none, or if they come at uneven times
    is_exact: bool = True  # False if some frames were placed by guess


def find_clock(segments: Sequence[Segment], hold: float | None) -> Clock:
    """Of the given `hold`, or else whichever the times of the changes reveal."""
    if hold is None and (scheduled := _scheduled(segments)):
        return scheduled
    hold = hold or detect_hold(segments)
    if hold == 1:
        return Clock(tuple(segments), 1.0)
    gaps = np.concatenate([np.diff(changes(segment)) for segment in segments])
    misses = np.abs(gaps - hold * np.maximum(np.round(gaps / hold), 1))
    is_exact = (misses > (1 if hold < 4 else hold / 4) - 1e-6).sum() <= 0.01 * len(gaps)
    return Clock(tuple(replace(each, frames=_frames(each, hold)) for each in segments), hold, bool(is_exact))


def detect_hold(segments: Sequence[Segment]) -> float:
    """The steps a frame, or 1 if the stimulus changes on no slower clock."""
    times = [changes(segment)[:_MOST_CHANGES] for segment in segments]
    gaps = np.concatenate([np.diff(each) for each in times])
    if len(gaps) < _FEWEST_CHANGES:
        return 1.0
    if (divisor := np.gcd.reduce(gaps)) > 1:
        return float(divisor)
    # Where every frame brings a change, it comes after one of two gaps, which take turns evenly.
    values_vary = len(np.unique(np.concatenate([each.s[:2000] for each in segments[:100]]))) > 2
    spans = _spans(times, min(8 * _NEIGHBOURS, max(map(len, times)) // 2 or 1))
    is_even = np.mean(np.abs(gaps - gaps.mean()) < 1) > 0.99 and np.median(np.abs(spans - spans.mean())) < 0.7
    if values_vary and is_even and gaps.mean() > 1.02:
        return float(gaps.mean())
    hold = _beat(times, gaps)
    for apart in (1, min(_NEIGHBOURS, max(map(len, times)) - 1)) if hold > 3 else ():
        spans = _spans(times, apart)
        hold = float(spans.sum() / np.maximum(np.round(spans / hold), 1).sum())
    hold = _sharpened(times, hold) if _SHORTEST < hold < 4 else hold
    return (
        hold if hold > _SHORTEST and _keeps_time(times, hold, values_vary or gaps.max() > 1.5 * hold) else 1.0
    )


def changes(segment: Segment) -> Integers:
    return np.flatnonzero((segment.s[1:] != segment.s[:-1]).any(axis=1)) + 1


def _scheduled(segments: Sequence[Segment]) -> Clock | None:
    """Trials whose stimulus changes only at set times, each of which many trials use."""
    longest = max(map(len, segments))
    if len(segments) < _FEWEST_TRIALS:
        return None
    users = np.bincount(np.concatenate([changes(segment) for segment in segments]), minlength=longest)
    times = np.flatnonzero(users)
    if not 0 < len(times) < 0.9 * (longest - 1) or users[times].min() < max(0.1 * len(segments), 3):
        return None
    gaps, frames = np.diff(times), users > 0
    is_even = len(gaps) > 1 and np.ptp(gaps) <= 1 and max(times[0], longest - times[-1]) <= gaps.max()
    frames[0] = True
    clocked = tuple(replace(segment, frames=frames[: len(segment)]) for segment in segments)
    return Clock(clocked, float(gaps.mean()) if is_even else 1.0)


def _spans(times: Sequence[Integers], apart: int) -> Integers:
    return np.concatenate([each[apart:] - each[:-apart] for each in times])


def _beat(times: Sequence[Integers], gaps: Integers) -> float:
    """The longest period of which the times between nearby changes are multiples, or 1."""
    spans = np.concatenate([_spans(times, apart) for apart in range(1, _NEIGHBOURS + 1)])
    size = scipy.fft.next_fast_len(max(32 * int(spans.max()), 2**14))
    coherence = scipy.fft.fft(np.bincount(spans), size).real / len(spans)
    cycles, shortest = np.arange(size) / size, np.quantile(gaps, 0.05, method="lower")
    # Rounding the times to whole steps lowers a true clock's peak.
    floor = np.maximum(_LEAST_COHERENCE * np.sinc(cycles) ** 2, _SIGMAS / np.sqrt(2 * len(spans)))
    is_peak = (coherence >= np.roll(coherence, 1)) & (coherence > np.roll(coherence, -1))
    peaks = np.flatnonzero(is_peak & (coherence > floor) & (cycles * (1.25 * shortest + 0.75) > 1))
    if not len(peaks) or shortest == 1 == np.quantile(gaps, 0.98):
        return 1.0
    return float(1 / cycles[peaks[coherence[peaks] >= 0.7 * coherence[peaks].max()][0]])


def _sharpened(times: Sequence[Integers], hold: float) -> float:
    """Short frames need a precise period, which only the spectrum of whole segments gives."""
    size = scipy.fft.next_fast_len(16 * max(int(each.max(initial=1)) for each in times))
    power = sum(np.abs(scipy.fft.fft(np.bincount(each), size)) ** 2 for each in times[:200] if len(each))
    near = np.arange(int(0.99 * size / hold), int(1.01 * size / hold) + 1)
    return float(size / near[np.asarray(power)[near].argmax()])


def _keeps_time(times: Sequence[Integers], hold: float, values_vary: bool) -> bool:
    """Pulses of random length also have a beat, but they wander off it, and their timing is the stimulus."""

    def miss(apart: int) -> float:
        spans = _spans(times, apart)
        return float(np.quantile(np.abs(spans - hold * np.round(spans / hold)), _ON_TIME))

    near, far = miss(1), miss(min(_NEIGHBOURS, max(map(len, times)) // 2 or 1))
    if hold < 4:  # where any time is near a frame's, and only the phase can tell
        misses = np.concatenate([np.abs(each - _lattice(each, hold)[1]) for each in times if len(each)])
        return bool(np.mean(misses > 0.4 + 0.1 * hold) < 0.2 * (1 - 1 / hold))
    return near < hold / 4 and (far < 1.5 * near + 0.25 or (near <= 1 and values_vary))


def _lattice(times: Integers, hold: float) -> tuple[Floats, Floats]:
    """The number of each change's frame, and when that was due by the clock of its neighbours."""
    turns = np.exp(2j * np.pi * times / hold)
    # Rounding to whole steps blurs the phase of short frames, which more neighbours make up for.
    neighbours = min(round(_NEIGHBOURS / np.sinc(1 / hold) ** 2), len(times))
    local = scipy.ndimage.uniform_filter1d(turns, 2 * neighbours + 1, mode="constant")
    phase = np.unwrap(np.angle(local)) * hold / (2 * np.pi)
    numbers = np.round((times - phase) / hold)
    return np.cumsum([0, *np.maximum(np.diff(numbers), 1)]), phase + numbers * hold


def _frames(segment: Segment, hold: float) -> Flags:
    """Every change begins a frame. Frames that repeat a value lie where they were due."""
    times = changes(segment)
    times = times if len(times) else np.zeros(1, np.int64)
    numbers, due = _lattice(times, hold)
    between = np.interp(np.setdiff1d(np.arange(numbers[-1]), numbers), numbers, due)
    before, after = np.arange(due[0] - hold, -0.5, -hold), np.arange(due[-1] + hold, len(segment), hold)
    frames = np.zeros(len(segment) + 1, bool)
    frames[
        np.round(np.concatenate([before, times, between, after])).astype(np.int64).clip(0, len(segment))
    ] = True
    return frames[:-1]
