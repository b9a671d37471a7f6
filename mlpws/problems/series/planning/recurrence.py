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
from mlpws.core.findings import Finding
from mlpws.core.recording import Segment
from mlpws.problems.series.planning.detectors import RECURRENCE
from mlpws.problems.series.planning.frames import changes
from mlpws.problems.series.planning.whitening import flat_spectra
from mlpws.problems.series.planning.windows import Windows, cut_windows, places_of, windows_at

_FEWEST_VALUES = 48  # independent values that have to agree before a stretch counts as a repeat
_LEAST_CORRELATION = 0.6  # with which they have to agree; a repeat may have been measured with noise
_SIGMAS = 7.0  # standard errors, which no delay and no pair of trials reaches by chance
_MOST_DELAYS = 24  # after which repeats are looked for, to bound the cost
_MOST_TRIALS = 4000  # that are correlated in pairs; of more, only exact copies are found
_FEWEST_DISTINCT_STEPS = 250  # a shorter stimulus that recurs is a design or a cycle, and no noise
_RARE_JUMPS = 0.02  # of the changes; up to five edges in the shortest cycle that could pass for noise
_LEAST_SHARE = 0.02  # of the steps; fewer agree by chance, and are too few for a model to learn by heart


class StimulusTimes:
    """The segments of a recording, and the stimulus time of each sample. Samples are counted through all segments."""

    def __init__(self, segments: Sequence[Segment], times: Integers) -> None:
        self.segments, self.times = segments, times
        self.firsts = np.cumsum([0, *map(len, segments)])  # the number of each segment's first sample

    @classmethod
    def of(cls, segments: Sequence[Segment]) -> "StimulusTimes":
        """Find the repeats in the stimulus of these segments.

        A stimulus that is too short or too simple to be noise counts as having none: its paths form a table.
        """
        fresh = cls(segments, np.arange(sum(map(len, segments))))
        if RECURRENCE.is_on:
            found = cls(segments, _first_showings(segments, fresh.firsts))
            is_noise = _FEWEST_DISTINCT_STEPS <= found.distinct <= (1 - _LEAST_SHARE) * len(found.times)
            if is_noise and not _is_design(found):
                RECURRENCE.note_use()
                return found
        return fresh

    @property
    def distinct(self) -> int:
        """The number of samples that repeat nothing."""
        return int((self.times == np.arange(len(self.times))).sum())

    @property
    def is_frozen(self) -> bool:
        """Whether any part of the stimulus recurs."""
        return self.distinct < len(self.times)

    @property
    def findings(self) -> tuple[Finding, ...]:
        if not self.is_frozen:
            return ()
        share = 1 - self.distinct / len(self.times)
        cause = (
            f"The stimulus recurs in {share:.0%} of the steps. No model was tested on a part of the stimulus that it "
            "was trained on, so the result holds for fresh stimuli of the same kind"
        )
        return (Finding("frozen_stimulus", cause, numbers={"share": share}, is_note=True),)

    @property
    def originals(self) -> list[tuple[int, int, int]]:
        """The segment, first step and end of each run of samples that repeat nothing."""
        is_first = self.times == np.arange(len(self.times))
        runs = []
        for index, part in enumerate(np.split(is_first, self.firsts[1:-1])):
            edges = np.flatnonzero(np.diff(part, prepend=False, append=False))
            runs += [(index, int(first), int(end)) for first, end in edges.reshape(-1, 2)]
        return runs

    def samples(self, places: Integers, steps: int) -> Integers:
        """Return the numbers of the samples in windows of so many `steps`, as `[window, step]`."""
        return (self.firsts[places[:, 0]] + places[:, 1])[:, None] + np.arange(steps)

    def windows(self, length: int | None, warmup: int | None) -> Windows:
        """Cut the first showing of the stimulus into windows, and put the repeats of each window in its group."""
        if not self.is_frozen:
            return cut_windows(self.segments, length, warmup)
        runs = np.array(self.originals)
        windows = cut_windows([self.segments[index][first:end] for index, first, end in runs], length, warmup)
        trials = windows.trials
        span = trials.s.shape[1]
        run_index, step = places_of(trials).T
        run = runs[run_index]
        # The group of the window that begins at each stimulus time, or -1.
        group_at = np.full(len(self.times), -1)
        group_at[self.firsts[run[:, 0]] + run[:, 1] + step] = trials.groups
        starts = np.flatnonzero(group_at[self.times] >= 0)
        segment = np.searchsorted(self.firsts, starts, "right") - 1
        # A repeat counts only if it stays in its segment, and goes on repeating to its last step.
        is_whole = starts + span <= self.firsts[segment + 1]
        is_whole[is_whole] = (
            self.times[starts[is_whole] + span - 1] == self.times[starts[is_whole]] + span - 1
        )
        order = np.flatnonzero(is_whole)[np.argsort(self.times[starts[is_whole]], kind="stable")]
        places = np.column_stack([segment, starts - self.firsts[segment]])[order]
        groups = group_at[self.times[starts[order]]]
        repeated = replace(
            windows, trials=windows_at(self.segments, places, groups, trials.length, trials.warmup)
        )
        if windows.are_trials:
            return repeated
        # Pieces between repeats that are too short for a window are no fault of the recording.
        return replace(repeated, left_out=())


def _first_showings(segments: Sequence[Segment], firsts: Integers) -> Integers:
    """Return for each sample the first one that it repeats, or itself."""
    parents = _parents(segments, firsts)
    while (parents[parents] != parents).any():
        parents = parents[parents]
    return parents


def _parents(segments: Sequence[Segment], firsts: Integers) -> Integers:
    """Return for each sample any earlier one that it repeats, or itself."""
    s = standardised(np.concatenate([segment.s[:, :64] for segment in segments]))
    count = len(s)
    size = scipy.fft.next_fast_len(2 * count, real=True)
    # One sum stands for all features. Its changes are read, so that the jumps between segments can be left out.
    steps = np.diff(s @ np.sqrt(np.arange(1, s.shape[1] + 1)), prepend=0)
    steps[firsts[:-1]] = 0
    if steps.any():
        # A few large jumps that recur, as the edges of blocks do, would outweigh all the fresh changes between them.
        largest = np.quantile(np.abs(steps[steps != 0]), 1 - _RARE_JUMPS)
        steps = steps.clip(-largest, largest)
    spectrum = flat_spectra(steps[None], size)[0]
    power = np.abs(spectrum) ** 2
    signal = scipy.fft.irfft(spectrum, size)[:count]
    parents = np.arange(count)
    share_moving = (np.diff(s, axis=0) != 0).any(axis=1).mean()
    if not (share_moving and steps.any()):
        return parents
    # The steps that have to agree. Smooth or held signals have fewer independent values than steps.
    window = round(_FEWEST_VALUES / min(power.mean(), share_moving, 1))
    if len(segments) > 1:
        _match_trials(segments, firsts, signal, window, parents)
    for delay in _likely_delays(np.abs(scipy.fft.irfft(power, size)[:count]), window):
        repeats = _repeats_after(signal, delay, window)
        repeats = repeats[parents[repeats] == repeats]
        parents[repeats] = repeats - delay
    return parents


def _likely_delays(covariances: Floats, window: int) -> Integers:
    """Return the delays at which the sizes of a signal's autocovariances peak beyond chance, the highest first."""
    count = len(covariances)
    is_peak = covariances == scipy.ndimage.maximum_filter1d(covariances, 2 * min(window, 16) + 1)
    chance = _SIGMAS * covariances[0] * np.sqrt(window / _FEWEST_VALUES / count)
    delays = np.flatnonzero(is_peak & (covariances > chance))
    # Words that come in random order correlate most after short delays, and frozen noise only after long ones.
    soon = covariances[min(window, _FEWEST_DISTINCT_STEPS) // 4 : _FEWEST_DISTINCT_STEPS].max(initial=0)
    delays = delays[(delays >= window) & (delays <= count - window) & (covariances[delays] > 2 * soon)]
    return delays[np.argsort(-covariances[delays])[:_MOST_DELAYS]]


def _repeats_after(signal: Floats, delay: int, window: int) -> Integers:
    """Return the samples around which, for `window` steps, a white `signal` repeats itself after `delay` steps."""
    later, earlier = signal[delay:].astype(float), signal[:-delay].astype(float)
    product, later_power, earlier_power, squared_product = (
        scipy.ndimage.uniform_filter1d(each, window)
        for each in (later * earlier, later**2, earlier**2, (later * earlier) ** 2)
    )
    agrees = product**2 > _LEAST_CORRELATION**2 * later_power * earlier_power
    # Two pauses agree, and so do two lone jumps. Neither is a repeat.
    agrees &= later_power > 0.05 * signal.var()
    agrees &= window * product**2 > _FEWEST_VALUES / 8 * squared_product
    # Drop the runs of agreement that are shorter than half a window.
    agrees = scipy.ndimage.minimum_filter1d(agrees, window // 2 + 1)
    return np.flatnonzero(scipy.ndimage.maximum_filter1d(agrees, window // 2 + 1)) + delay


def _match_trials(
    segments: Sequence[Segment], firsts: Integers, signal: Floats, window: int, parents: Integers
) -> None:
    """Point the `parents` of each trial at the first trial that it equals, or resembles beyond chance."""
    steps = min(map(len, segments))
    seen: dict[bytes, int] = {}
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
    """Whether the trials change only a few times, or obey a short recursion, as sines and ramps do."""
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
