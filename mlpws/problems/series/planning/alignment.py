"""Fitting each fold's windows to the latency and the memory that its own training data show.

Which stretch belongs to which part was settled before anything was measured, and stays so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.recording import Segment
from mlpws.core.trials import Split, Timing, Trials
from mlpws.problems.series.planning.latency import Sample, measure_timing, persistence
from mlpws.problems.series.planning.recurrence import StimulusTimes
from mlpws.problems.series.planning.tracks import Track
from mlpws.problems.series.planning.windows import windows_at
from mlpws.runtime.workers import in_workers
from mlpws.settings.datasets import Recorded
from mlpws.settings.quantities import LEAST_SHIFTS

_LONGEST_LAG = 1000
_MOST_STEPS, _MOST_VALUES = 100_000, 8_000_000  # to measure on
# A shift shortens whole trials, which a latency of fewer steps is not worth.
_LEAST_TRIAL_SHIFT = 3


@dataclass(frozen=True)
class Aligner:
    times: StimulusTimes
    bare: Sequence[Segment]  # the same segments less their clock, which would correlate at every lag
    settings: Recorded
    are_trials: bool
    keeps_start: bool  # of each trial's stimulus, since a declared law may begin there
    # Of each fold's response, beyond its shift. There are none where the latency is steady.
    delays: tuple[Track, ...] = ()

    @property
    def bare_times(self) -> StimulusTimes:
        return StimulusTimes(self.bare, self.times.times)

    def measured(self, folds: Sequence[Split]) -> list[Timing]:
        seconds = 4e-6 * len(folds) * min(len(self.times.times), _MOST_STEPS) * folds[0].test.s.shape[2]
        with in_workers(self._timing, self._with_delays(folds), portable_seconds=seconds) as timings:
            return _agreed(list(timings))

    def aligned(self, folds: Sequence[Split], timings: Sequence[Timing]) -> tuple[Split, ...]:
        """All folds keep one length, so windows grow only if every fold's training data ask for it."""
        test = folds[0].test
        length, is_open = test.length, self.settings.length is None
        if self.are_trials:
            length -= max(
                max(abs(each.shift) for each in timings) + self._longest_delay - self._spare_steps(test), 0
            )
            if length < (2 if is_open else test.length) and length < test.length:
                raise MlpwsError("These trials leave no room for that shift; lower length or shift.")
        is_counted = any((self.settings.n_train, self.settings.n_val, self.settings.n_test))
        if (
            is_open
            and not is_counted
            and min(max(each.lags, each.persistence) for each in timings) > length // 4
        ):
            paired = [split.mapped(_first_of_pairs) for split in folds]
            if all(len(part) >= 2 for split in paired for part in split.parts):
                folds, length = paired, 2 * length
        return tuple(
            self._recut(split, each, length, delays)
            for (split, delays), each in zip(self._with_delays(folds), timings, strict=True)
        )

    def room(self, trials: Trials) -> int:
        """The most steps by which whole trials may be shifted."""
        room = trials.length // 2 if self.settings.length is None else self._spare_steps(trials)
        return room - self._longest_delay

    @property
    def _longest_delay(self) -> int:
        return max((round(each.steps.max()) for each in self.delays), default=0)

    def _with_delays(self, folds: Sequence[Split]) -> list[tuple[Split, Track | None]]:
        return list(zip(folds, self.delays or [None] * len(folds), strict=True))

    def _timing(self, fold: tuple[Split, Track | None]) -> Timing:
        split, delays = fold
        given, test = self.settings.shift, split.test
        sample, least = self._sample(split, delays), LEAST_SHIFTS[self.settings.quantity]
        timing = measure_timing(sample, given)
        if self.are_trials and given is None:
            room = self.room(test)
            shift = int(np.clip(timing.shift, 0 if self.keeps_start else -room, room))
            shift = (least or 0) if 0 <= shift < _LEAST_TRIAL_SHIFT else shift
            timing = timing if shift == timing.shift else measure_timing(sample, shift)
        if delays:  # a stimulus reacts to the response as it was recorded
            sample = self._sample(split, None)
        # The warm-up should also show when a stimulus that dwells last changed.
        s, z = np.split(sample.s, [test.s.shape[2]], axis=1)
        moves = np.flatnonzero((np.diff(s[sample.known], axis=0) != 0).any(axis=1))
        dwell = np.quantile(np.diff(moves), 0.95) if len(moves) > 10 and test.frames is None else 0
        cues = z if least is None else np.hstack([z, sample.x])
        feedback = measure_timing(replace(sample, s=cues, x=s, earliest=0), 0).memory if cues.size else 0
        memory = max(timing.memory, int(dwell), feedback)
        return replace(timing, memory=memory, persistence=persistence(sample), feedback=feedback)

    def _sample(self, split: Split, delays: Track | None) -> Sample:
        """The training and validation windows. Repeats of a stimulus are averaged, and covariates count as stimuli."""
        times, span = self.bare_times, split.test.s.shape[1]
        known = np.zeros(len(times.times), bool)
        for part in (split.train, split.validation):
            known[times.samples(_places(part), span)] = True
        x = np.concatenate([segment.x for segment in times.segments])
        if delays:
            x, known = self._delayed(x, known, delays)
        if times.distinct < len(x):
            showings, total = np.bincount(times.times[known], minlength=len(x)), np.zeros_like(x)
            np.add.at(total, times.times[known], x[known])
            known, x = showings > 0, total / showings.clip(min=1)[:, None]
        sizes = np.diff(times.firsts)
        reach = max(min(_LONGEST_LAG, int(np.median(sizes)) // 2, int(known.sum()) // 10), 1)
        most, rows = min(_MOST_STEPS, _MOST_VALUES // (split.test.s.shape[2] + x.shape[1])), []
        for index, first in enumerate(times.firsts[:-1]):
            if most > 0 and len(seen := np.flatnonzero(known[first : first + sizes[index]])):
                end = min(seen[-1] + 1, seen[0] + most)
                segment = times.segments[index]
                drivers = segment.s if segment.z is None else np.hstack([segment.s, segment.z])
                told = self.times.segments[index]
                clocks = [each for each in (told.s_clock, told.x_clock, told.unread) if each is not None]
                own = np.s_[first : first + end]
                parts = drivers, x[own], known[own, None], np.hstack([told.s[:, :0], *clocks])
                # A gap keeps one segment from passing for the past of the next.
                rows.append([np.pad(part[seen[0] : end], ((0, reach), (0, 0))) for part in parts])
                most -= end - seen[0]
        s, x, is_known, clock = (np.concatenate(parts) for parts in zip(*rows, strict=True))
        run = span if self.are_trials else min(4 * span, int(np.median(sizes)))
        least = LEAST_SHIFTS[self.settings.quantity]
        return Sample(s, x, is_known[:, 0], reach, run, least, clock if clock.size else None)

    def _delayed(self, x: Floats, known: Flags, delays: Track) -> tuple[Floats, Flags]:
        """The whole response, read with these `delays`, and where that is known."""
        samples, firsts = np.arange(len(x)), self.times.firsts
        sources, ends = samples + delays.at(samples), firsts[1:].repeat(np.diff(firsts))
        inside = np.minimum(sources, ends - 1)
        return x[inside], known & known[inside] & (sources < ends)

    def _spare_steps(self, trials: Trials) -> int:
        """That every trial has beyond what is used."""
        span, sizes = trials.s.shape[1], np.diff(self.times.firsts)
        return int(sizes[sizes >= span].min()) - span

    def _recut(self, split: Split, timing: Timing, length: int, delays: Track | None) -> Split:
        """A longer warm-up reaches back into other stretches. Training gives up windows that would see the test's."""
        warmup, shift = split.test.warmup, timing.shift
        is_open = self.settings.warmup is None and not self.are_trials
        added = max(timing.memory - warmup, 0) * is_open
        is_test = np.zeros(len(self.times.times), bool)
        is_test[self.times.times[self.times.samples(_places(split.test), warmup + length)]] = True
        while True:
            kept = [self._fitting(part, length, added, shift, delays) for part in split.parts]
            for part, rows in zip(split.parts[:2], kept, strict=False):
                before = self.times.samples(_places(part)[rows] - np.array([0, added]), added)
                rows[rows] = ~is_test[self.times.times[before]].any(axis=1)
            if all(rows.mean() >= 0.65 for rows in kept) or not added:
                break
            added = added * 3 // 4
        if not all(rows.any() for rows in kept):
            raise MlpwsError(f"The recording is too short for a shift of {shift} steps; lower shift.")
        parts = []
        for part, rows in zip(split.parts, kept, strict=True):
            places = _places(part)[rows] + np.array([0, max(shift, 0) - added])
            later = delays.at(self.times.samples(places, warmup + added + length) - shift) if delays else None
            parts.append(
                windows_at(
                    self.times.segments, places, part.groups[rows], length, warmup + added, shift, later
                )
            )
        train, validation, test = parts
        recut = Split(train, validation, test, timing)
        return self._without_jumps(recut, delays) if delays else recut

    def _without_jumps(self, split: Split, delays: Track) -> Split:
        """The windows in which the delay is sure, and none for training whose scored responses the test scores too."""

        def settled(trials: Trials) -> Trials:
            firsts = self.times.samples(_places(trials), 1)[:, 0] - split.timing.shift + trials.warmup
            is_settled = delays.is_settled(firsts, trials.length)
            return trials[is_settled] if is_settled.any() else trials

        def scored(trials: Trials) -> Integers:
            return self.times.samples(_places(trials), 1) + trials.response_steps[:, trials.warmup :]

        *others, test = split.mapped(settled).parts
        train, validation = (
            part[np.flatnonzero(~np.isin(scored(part), scored(test)).any(axis=1))] for part in others
        )
        return Split(train, validation, test, split.timing)

    def _fitting(self, trials: Trials, length: int, added: int, shift: int, delays: Track | None) -> Flags:
        segment, first = _places(trials).T
        end = first + trials.warmup + length + abs(shift)
        if delays:
            samples = self.times.samples(_places(trials), trials.warmup + length) + max(-shift, 0)
            end = end + delays.at(samples).max(axis=1)
        return np.asarray((first >= added) & (end <= np.diff(self.times.firsts)[segment]))


def _agreed(timings: list[Timing]) -> list[Timing]:
    """All folds take the middle shift. They share most of their data, so one that differs has met with chance."""
    found = sorted((each for each in timings if each.lags), key=lambda each: each.shift)
    middle = (
        found[(len(found) - 1) // 2]
        if len(found) > len(timings) // 2
        else min(timings, key=lambda each: each.lags)
    )
    return [
        each if (each.shift, bool(each.lags)) == (middle.shift, bool(middle.lags)) else middle
        for each in timings
    ]


def _places(trials: Trials) -> Integers:
    assert trials.places is not None
    return trials.places


def _first_of_pairs(trials: Trials) -> Trials:
    """The windows that have another straight after them in their stretch."""
    keys = np.column_stack([_places(trials), trials.groups])
    present = set(map(tuple, keys.tolist()))
    return trials[
        np.array([(index, first + trials.length, group) in present for index, first, group in keys.tolist()])
    ]
