"""Frozen noise: a stimulus that is played more than once, whole or in part.

A model could learn its responses by heart, so a stretch of stimulus has to stay in one part of the split in
all its repeats. Each sample therefore gets a stimulus time: the number of the sample at which it first came.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.ndimage

from mlpws.core.arrays import Floats, Integers, standardised
from mlpws.core.recording import Segment
from mlpws.problems.series.planning.frames import changes
from mlpws.problems.series.planning.whitening import flat_spectra
from mlpws.problems.series.planning.windows import Windows, cut_windows, windows_at

# Independent values that have to agree before a stretch counts as a repeat, and how well.
_FEWEST_VALUES, _LEAST_CORRELATION = 48, 0.6
_SIGMAS, _MOST_DELAYS, _MOST_TRIALS = 7.0, 24, 4000
_FEWEST_DISTINCT_STEPS = 250
_LEAST_SHARE = 0.02  # of the steps; fewer agree by chance, and are too few for a model to learn by heart


class StimulusTimes:
    def __init__(self, segments: Sequence[Segment], times: Integers) -> None:
        self.segments, self.times = segments, times
        self.firsts = np.cumsum([0, *map(len, segments)])  # the number of each segment's first sample

    @classmethod
    def of(cls, segments: Sequence[Segment]) -> "StimulusTimes":
        """A stimulus that is too short or too simple to be noise is left alone: its paths form a table."""
        fresh = cls(segments, np.arange(sum(map(len, segments))))
        parents = _parents(segments, fresh.firsts)
        while (parents[parents] != parents).any():
            parents = parents[parents]
        found = cls(segments, parents)
        is_noise = _FEWEST_DISTINCT_STEPS <= found.distinct <= (1 - _LEAST_SHARE) * len(parents)
        return found if is_noise and not _is_design(found) else fresh

    @property
    def distinct(self) -> int:
        return int((self.times == np.arange(len(self.times))).sum())

    @property
    def is_frozen(self) -> bool:
        return self.distinct < len(self.times)

    @property
    def originals(self) -> list[tuple[int, int, int]]:
        """The segment, first step and end of each run of samples that repeat nothing."""
        is_first, runs = self.times == np.arange(len(self.times)), []
        for index, part in enumerate(np.split(is_first, self.firsts[1:-1])):
            edges = np.flatnonzero(np.diff(part, prepend=False, append=False))
            runs += [(index, int(first), int(end)) for first, end in edges.reshape(-1, 2)]
        return runs

    def samples(self, places: Integers, steps: int) -> Integers:
        """The numbers of the samples in windows, `[window, step]`."""
        return (self.firsts[places[:, 0]] + places[:, 1])[:, None] + np.arange(steps)

    def windows(self, length: int | None, warmup: int | None) -> Windows:
        """Those of the first showing, each with its repeats in the same group."""
        if not self.is_frozen:
            return cut_windows(self.segments, length, warmup)
        runs = np.array(self.originals)
        windows = cut_windows([self.segments[index][first:end] for index, first, end in runs], length, warmup)
        trials = windows.trials
        assert trials.places is not None
        span, run = trials.s.shape[1], runs[trials.places[:, 0]]
        group_at = np.full(len(self.times), -1)
        group_at[self.firsts[run[:, 0]] + run[:, 1] + trials.places[:, 1]] = trials.groups
        starts = np.flatnonzero(group_at[self.times] >= 0)
        segment = np.searchsorted(self.firsts, starts, "right") - 1
        is_whole = starts + span <= self.firsts[segment + 1]
        is_whole[is_whole] = (
            self.times[starts[is_whole] + span - 1] == self.times[starts[is_whole]] + span - 1
        )
        order = np.flatnonzero(is_whole)[np.argsort(self.times[starts[is_whole]], kind="stable")]
        places = np.column_stack([segment, starts - self.firsts[segment]])[order]
        groups = group_at[self.times[starts[order]]]
        # Pieces between repeats that are too short for a window are no fault of the recording.
        kept = tuple(each for each in windows.findings if each.code != "short_segments" or windows.are_trials)
        return replace(
            windows,
            trials=windows_at(self.segments, places, groups, trials.length, trials.warmup),
            findings=kept,
        )


def _parents(segments: Sequence[Segment], firsts: Integers) -> Integers:
    """For each sample, an earlier one that it repeats, or itself."""
    s = standardised(np.concatenate([segment.s[:, :64] for segment in segments]))
    count, size = len(s), scipy.fft.next_fast_len(2 * len(s), real=True)
    # Changes, so that the jump from one segment to the next can be left out.
    steps = np.diff(s @ np.sqrt(np.arange(1, s.shape[1] + 1)), prepend=0)
    steps[firsts[:-1]] = 0
    spectrum = flat_spectra(steps[None], size)[0]
    power, signal = np.abs(spectrum) ** 2, scipy.fft.irfft(spectrum, size)[:count]
    parents, moving = np.arange(count), (np.diff(s, axis=0) != 0).any(axis=1).mean()
    if not (moving and steps.any()):
        return parents
    # Smooth or held signals have fewer independent values than steps.
    window = round(_FEWEST_VALUES / min(power.mean(), moving, 1))
    if len(segments) > 1:
        _match_trials(segments, firsts, signal, window, parents)
    echoes = np.abs(scipy.fft.irfft(power, size)[:count])
    is_peak = echoes == scipy.ndimage.maximum_filter1d(echoes, 2 * min(window, 16) + 1)
    delays = np.flatnonzero(
        is_peak & (echoes > _SIGMAS * echoes[0] * np.sqrt(window / _FEWEST_VALUES / count))
    )
    # Words that come in random order echo most after short delays, and frozen noise only after long ones.
    soon = echoes[min(window, _FEWEST_DISTINCT_STEPS) // 4 : _FEWEST_DISTINCT_STEPS].max(initial=0)
    delays = delays[(delays >= window) & (delays <= count - window) & (echoes[delays] > 2 * soon)]
    for delay in delays[np.argsort(-echoes[delays])[:_MOST_DELAYS]]:
        later, earlier = signal[delay:].astype(float), signal[:-delay].astype(float)
        both, one, other, uneven = (
            scipy.ndimage.uniform_filter1d(each, window)
            for each in (later * earlier, later**2, earlier**2, (later * earlier) ** 2)
        )
        # Two pauses agree, and so do two lone jumps.
        agrees = (both**2 > _LEAST_CORRELATION**2 * one * other) & (one > 0.05 * signal.var())
        agrees &= window * both**2 > _FEWEST_VALUES / 8 * uneven
        agrees = scipy.ndimage.minimum_filter1d(agrees, window // 2 + 1)
        repeats = np.flatnonzero(scipy.ndimage.maximum_filter1d(agrees, window // 2 + 1)) + delay
        repeats = repeats[parents[repeats] == repeats]
        parents[repeats] = repeats - delay
    return parents


def _match_trials(
    segments: Sequence[Segment], firsts: Integers, signal: Floats, window: int, parents: Integers
) -> None:
    """Trials in any order, each with the first that it resembles beyond chance, or equals."""
    steps, seen = min(map(len, segments)), dict[bytes, int]()
    originals = [
        seen.setdefault(segment.s.tobytes(), index) if len(changes(segment)) >= _FEWEST_VALUES // 2 else index
        for index, segment in enumerate(segments)
    ]
    values = steps * _FEWEST_VALUES / window
    if len(segments) <= _MOST_TRIALS and values >= _FEWEST_VALUES / 2:
        rows = standardised(signal[firsts[:-1, None] + np.arange(steps)].T)
        least = max(np.tanh(_SIGMAS / np.sqrt(values)), _LEAST_CORRELATION)
        is_alike = (rows.T @ rows > least * steps) | np.eye(len(segments), dtype=bool)
        originals = list(np.minimum(originals, is_alike.argmax(axis=1)))
    for index, original in enumerate(originals):
        shared = np.arange(min(len(segments[index]), len(segments[original])))
        parents[firsts[index] + shared] = firsts[original] + shared


def _is_design(found: StimulusTimes) -> bool:
    """Trials of a few steps, or of a waveform that obeys a short recursion, as sines and ramps do."""
    if not found.is_frozen or len(found.segments) < 10:
        return False
    if np.median([len(changes(segment)) for segment in found.segments]) < _FEWEST_VALUES // 2:
        return True
    for index, first, end in found.originals[:8]:
        signal = standardised(found.segments[index].s[first:end, 0])
        if len(signal) < 20:
            continue
        rows = np.lib.stride_tricks.sliding_window_view(np.diff(signal), 3)
        # Onsets break the recursion, so it is fitted again without the worst misses.
        for _ in range(3):
            misses = np.abs(rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0])
            rows = rows[misses <= np.quantile(misses, 0.9)]
        if rows.any(axis=1).mean() < 0.2 or np.quantile(misses, 0.9) > 1e-6:
            return False
    return True
