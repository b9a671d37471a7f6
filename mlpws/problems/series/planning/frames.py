"""Finding the frames of a stimulus that is held for several steps, as on a monitor.

The *hold* is the number of steps a frame, and need not be whole. The information is counted given the times of the
frames, so when they come conveys nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Segment
from mlpws.problems.series.planning.detectors import FRAMES

_FEWEST_CHANGES = 30  # of the stimulus, from which a hold can be told
_MOST_CHANGES = 20_000  # that are read in a segment, to bound the cost
_FEWEST_TRIALS = 10  # that can show a shared schedule of changes
_NEIGHBOURS = 16  # changes, over which the frames have to keep their phase
_LEAST_COHERENCE = 0.3  # of the phases of nearby changes, which is 1 if all are on time
_SIGMAS = 6.0  # standard errors of that coherence, which no period reaches by chance
_SHORTEST = 1.15  # steps a frame, for a stimulus that can repeat a value
_SHORT_HOLD = 4  # steps, below which any time is near a frame's, so that only the phase can tell
_ON_TIME = 0.9  # the share of the changes that has to come on time; the others may follow a lost sample


class Framing(NamedTuple):
    """The frames of a recording."""

    segments: tuple[Segment, ...]  # with their frames
    hold: float  # steps a frame; 1 if there are none, or if they come at uneven times
    is_exact: bool = True  # False if some frames were placed by guess

    @property
    def findings(self) -> tuple[Finding, ...]:
        if self.is_exact:
            return ()
        cause = (
            f"The stimulus does not always change in step with frames of {self.hold:.4g} steps, so the start of some "
            "frames had to be guessed"
        )
        remedy = f"check {Option('input.hold')}, or use time bins that divide a frame evenly"
        return (Finding("guessed_frames", cause, remedy, {"hold": self.hold}),)


def find_frames(segments: Sequence[Segment], hold: float | None) -> Framing:
    """Mark where frames of the given `hold` begin. Without one, the times at which the stimulus changes reveal it."""
    if hold is None and FRAMES.is_on:
        if scheduled := _scheduled(segments):
            FRAMES.note_use()
            return scheduled
        hold = detect_hold(segments)
        if hold > 1:
            FRAMES.note_use()
    if hold is None or hold == 1:
        return Framing(tuple(segments), 1.0)
    gaps = np.concatenate([np.diff(changes(segment)) for segment in segments])
    misses = np.abs(gaps - hold * np.maximum(np.round(gaps / hold), 1))
    tolerance = 1 if hold < _SHORT_HOLD else hold / 4
    is_exact = (misses > tolerance - 1e-6).sum() <= 0.01 * len(gaps)
    return Framing(
        tuple(replace(each, frames=_frames(each, hold)) for each in segments), hold, bool(is_exact)
    )


def detect_hold(segments: Sequence[Segment]) -> float:
    """Return the steps a frame, or 1 if the changes of the stimulus keep no slower beat."""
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
    if hold > 3:
        # Refine it by counting the frames between neighbouring changes, and then between distant ones.
        for apart in (1, min(_NEIGHBOURS, max(map(len, times)) - 1)):
            spans = _spans(times, apart)
            hold = float(spans.sum() / np.maximum(np.round(spans / hold), 1).sum())
    if _SHORTEST < hold < _SHORT_HOLD:
        hold = _sharpened(times, hold)
    if hold > _SHORTEST and _keeps_time(times, hold, values_vary or gaps.max() > 1.5 * hold):
        return hold
    return 1.0


def changes(segment: Segment) -> Integers:
    """Return the steps at which the stimulus differs from the step before."""
    return np.flatnonzero((segment.s[1:] != segment.s[:-1]).any(axis=1)) + 1


def _scheduled(segments: Sequence[Segment]) -> Framing | None:
    """Return the frames of trials whose stimulus changes only at set times, each of which many use. Or else None."""
    longest = max(map(len, segments))
    if len(segments) < _FEWEST_TRIALS:
        return None
    users = np.bincount(np.concatenate([changes(segment) for segment in segments]), minlength=longest)
    times = np.flatnonzero(users)
    if not 0 < len(times) < 0.9 * (longest - 1) or users[times].min() < max(0.1 * len(segments), 3):
        return None
    gaps = np.diff(times)
    frames = users > 0
    is_even = len(gaps) > 1 and np.ptp(gaps) <= 1 and max(times[0], longest - times[-1]) <= gaps.max()
    frames[0] = True
    framed = tuple(replace(segment, frames=frames[: len(segment)]) for segment in segments)
    return Framing(framed, float(gaps.mean()) if is_even else 1.0)


def _spans(times: Sequence[Integers], apart: int) -> Integers:
    """Return the steps from each change to the one that comes `apart` changes later in its segment."""
    return np.concatenate([each[apart:] - each[:-apart] for each in times])


def _beat(times: Sequence[Integers], gaps: Integers) -> float:
    """Return the longest period of which the times between nearby changes are multiples, or 1."""
    spans = np.concatenate([_spans(times, apart) for apart in range(1, _NEIGHBOURS + 1)])
    size = scipy.fft.next_fast_len(max(32 * int(spans.max()), 2**14))
    coherence = scipy.fft.fft(np.bincount(spans), size).real / len(spans)
    cycles = np.arange(size) / size
    shortest = np.quantile(gaps, 0.05, method="lower")
    # Rounding the times to whole steps lowers a true period's peak.
    floor = np.maximum(_LEAST_COHERENCE * np.sinc(cycles) ** 2, _SIGMAS / np.sqrt(2 * len(spans)))
    is_peak = (coherence >= np.roll(coherence, 1)) & (coherence > np.roll(coherence, -1))
    peaks = np.flatnonzero(is_peak & (coherence > floor) & (cycles * (1.25 * shortest + 0.75) > 1))
    if not len(peaks) or shortest == 1 == np.quantile(gaps, 0.98):
        return 1.0
    return float(1 / cycles[peaks[coherence[peaks] >= 0.7 * coherence[peaks].max()][0]])


def _sharpened(times: Sequence[Integers], hold: float) -> float:
    """Return the precise period that short frames need, which only the spectrum of whole segments gives."""
    size = scipy.fft.next_fast_len(16 * max(int(each.max(initial=1)) for each in times))
    power = sum(np.abs(scipy.fft.fft(np.bincount(each), size)) ** 2 for each in times[:200] if len(each))
    near = np.arange(int(0.99 * size / hold), int(1.01 * size / hold) + 1)
    return float(size / near[np.asarray(power)[near].argmax()])


def _keeps_time(times: Sequence[Integers], hold: float, values_vary: bool) -> bool:
    """Whether the changes stay on the beat of this `hold`.

    Pulses of random length also have a beat, but they wander off it, and their timing is the stimulus.
    """

    def miss(apart: int) -> float:
        spans = _spans(times, apart)
        return float(np.quantile(np.abs(spans - hold * np.round(spans / hold)), _ON_TIME))

    near, far = miss(1), miss(min(_NEIGHBOURS, max(map(len, times)) // 2 or 1))
    if hold < _SHORT_HOLD:
        misses = np.concatenate([np.abs(each - _lattice(each, hold)[1]) for each in times if len(each)])
        return bool(np.mean(misses > 0.4 + 0.1 * hold) < 0.2 * (1 - 1 / hold))
    return near < hold / 4 and (far < 1.5 * near + 0.25 or (near <= 1 and values_vary))


def _lattice(times: Integers, hold: float) -> tuple[Floats, Floats]:
    """Return the number of each change's frame, and when that frame was due by the phase of its neighbours."""
    turns = np.exp(2j * np.pi * times / hold)
    # Rounding to whole steps blurs the phase of short frames, which more neighbours make up for.
    neighbours = min(round(_NEIGHBOURS / np.sinc(1 / hold) ** 2), len(times))
    local = scipy.ndimage.uniform_filter1d(turns, 2 * neighbours + 1, mode="constant")
    phase = np.unwrap(np.angle(local)) * hold / (2 * np.pi)
    numbers = np.round((times - phase) / hold)
    return np.cumsum([0, *np.maximum(np.diff(numbers), 1)]), phase + numbers * hold


def _frames(segment: Segment, hold: float) -> Flags:
    """Flag the steps at which frames begin: at every change, and where a frame that repeats a value was due."""
    times = changes(segment)
    times = times if len(times) else np.zeros(1, np.int64)
    numbers, due = _lattice(times, hold)
    between = np.interp(np.setdiff1d(np.arange(numbers[-1]), numbers), numbers, due)
    before, after = np.arange(due[0] - hold, -0.5, -hold), np.arange(due[-1] + hold, len(segment), hold)
    frames = np.zeros(len(segment) + 1, bool)
    starts = np.round(np.concatenate([before, times, between, after])).astype(np.int64)
    frames[starts.clip(0, len(segment))] = True
    return frames[:-1]
