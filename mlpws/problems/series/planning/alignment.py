"""Fitting each fold's windows to the latency and the memory that its own training data show.

Which stretch belongs to which part was settled before anything was measured, and stays so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.recording import Segment
from mlpws.core.trials import Driving, Split, Timing, Trials
from mlpws.problems.series.planning.detectors import DRIVEN_COVARIATES
from mlpws.problems.series.planning.driving import Answer, agreed_driving, answers, own_timing
from mlpws.problems.series.planning.lag_regression import Sample
from mlpws.problems.series.planning.latency import measure_timing, persistence
from mlpws.problems.series.planning.recurrence import StimulusTimes
from mlpws.problems.series.planning.splits import is_carried, is_counted
from mlpws.problems.series.planning.tracks import Track
from mlpws.problems.series.planning.windows import places_of, windows_at
from mlpws.runtime.workers import in_workers
from mlpws.settings.datasets import Recorded
from mlpws.settings.quantities import LEAST_SHIFTS

_LONGEST_LAG = 1000  # steps, either way, within which a latency is looked for
# Limits on the cost of measuring a timing: the steps that are read, and their values in all columns.
_MOST_STEPS = 100_000
_MOST_VALUES = 8_000_000
# The share of its windows that each part of a split has to keep when the warm-up grows. Up to a third of
# the training windows follow a test stretch, and are lost.
_LEAST_KEPT = 0.55
# A shift shortens whole trials, which a latency of fewer steps is not worth.
_LEAST_TRIAL_SHIFT = 3


@dataclass(frozen=True)
class Aligner:
    """Measures the timing of each fold of a recording, and cuts the fold's windows again to suit it."""

    times: StimulusTimes
    bare: Sequence[Segment]  # the same segments less their clock, which would correlate at every lag
    settings: Recorded
    are_trials: bool  # each window is a whole trial, and so cannot reach beyond its own steps
    keeps_start: (
        bool  # each trial's stimulus has to keep its first step, since a declared law may begin there
    )
    # For each fold, how much later than by its shift the response is read. Empty where the latency is steady.
    delays: tuple[Track, ...] = ()
    driving: Driving | None = None  # as it was measured, with no lead yet

    @property
    def least_shift(self) -> int | None:
        """The least shift that the quantity allows. None if the response may lead its stimulus."""
        return LEAST_SHIFTS[self.settings.quantity]

    @property
    def bare_times(self) -> StimulusTimes:
        return StimulusTimes(self.bare, self.times.times)

    def measured(self, folds: Sequence[Split]) -> list[Timing]:
        """Return the timing that each fold's known samples show, with one shift for all."""
        with in_workers(
            self._timing, self._with_delays(folds), portable_seconds=self._seconds(folds)
        ) as timings:
            return _agreed(list(timings))

    def with_driving(self, folds: Sequence[Split]) -> "Aligner":
        """Return an aligner that knows which of the user's covariates are driven, from the folds' known samples."""
        if self.bare[0].z is None or not DRIVEN_COVARIATES.is_on:
            return self
        seconds = self._seconds(folds) * self.bare[0].z.shape[1]
        with in_workers(self._answers, folds, portable_seconds=seconds) as by_fold:
            return replace(self, driving=agreed_driving(list(by_fold)))

    def with_head_starts(self, folds: Sequence[Split], timings: Sequence[Timing]) -> list[Timing]:
        """Shift the stimulus by its own latency, where the covariates reach the response sooner.

        Driven covariates would otherwise weed out the particles by values that have not yet had any effect.
        """
        with in_workers(self._own_timing, folds, portable_seconds=self._seconds(folds)) as found:
            own = _agreed(list(found))
        shift = self._shift_of_trials(own[0].shift, folds[0].test) if self.are_trials else own[0].shift
        if shift <= timings[0].shift:
            return list(timings)
        covariates = folds[0].test.covariates.shape[2] - sum(timings[0].clock)
        return [
            replace(
                both,
                shift=shift,
                lags=max(both.lags, alone.at(shift).lags),
                strongest=tuple(sorted({*both.strongest, *alone.at(shift).strongest})),
                head_start=(covariates, shift - both.shift),
            )
            for both, alone in zip(timings, own, strict=True)
        ]

    def driving_at(self, timing: Timing, trials: Trials) -> Driving | None:
        """Say how far ahead of the stimulus the covariates are read at this timing, in windows like these `trials`.

        A mutual information is given all of them, and reads as far as they tell of the stimulus. A directed quantity
        reads no further than the last step that may bear on the response.
        """
        shift, head_start = timing.shift, timing.head_start[1]
        if not (self.driving or head_start):
            return None
        # A trained channel may bring a head start from data in which the covariates were driven.
        driving = self.driving or Driving(columns=(), latency=1, reach=0)
        lead = min(driving.reach, trials.s.shape[1])
        if self.least_shift is not None:
            lead = min(lead, shift - self.least_shift)
        elif self.are_trials and not np.ptp(trials.s, axis=1).any():
            lead = 0  # the law of such a stimulus is a table, which reads whole trials
        elif self.are_trials:
            lead = min(lead, trials.length // 2 + min(shift, 0))
        lead = max(lead, head_start)
        return replace(driving, lead=lead, head_start=head_start, is_before_response=lead < shift)

    def overhang(self, timing: Timing, trials: Trials) -> int:
        """Return the steps by which a window outgrows its span, through the shift and the lead of its covariates."""
        driving = self.driving_at(timing, trials)
        return max(timing.shift, max(-timing.shift, 0) + (driving.lead if driving else 0))

    def aligned(self, folds: Sequence[Split], timings: Sequence[Timing]) -> tuple[Split, ...]:
        """Return the folds with their windows cut again, each at the shift and with the warm-up of its timing."""
        test = folds[0].test
        length = self._length_after_shift(test, timings) if self.are_trials else test.length
        # All folds keep one length, so windows grow only if every fold's training data ask for it.
        may_grow = self.settings.length is None and not is_counted(self.settings)
        if may_grow and min(max(each.lags, each.persistence) for each in timings) > length // 4:
            paired = [split.mapped(_first_of_pairs) for split in folds]
            if all(len(part) >= 2 for split in paired for part in split.parts):
                folds = paired
                length *= 2
        return tuple(
            self._recut(split, each, length, delays)
            for (split, delays), each in zip(self._with_delays(folds), timings, strict=True)
        )

    def room(self, trials: Trials) -> int:
        """Return the most steps by which whole trials may be shifted."""
        room = trials.length // 2 if self.settings.length is None else self._spare_steps(trials)
        return room - self._longest_delay

    @property
    def _longest_delay(self) -> int:
        return max((round(each.steps.max()) for each in self.delays), default=0)

    def _seconds(self, folds: Sequence[Split]) -> float:
        """Return the nominal seconds that it takes to measure one timing in every fold."""
        return 4e-6 * len(folds) * min(len(self.times.times), _MOST_STEPS) * int(folds[0].test.s.shape[2])

    def _own_timing(self, split: Split) -> Timing:
        return own_timing(self._sample(split, None), split.test.s.shape[2])

    def _answers(self, split: Split) -> list[Answer]:
        return answers(self._sample(split, None), split.test.s.shape[2])

    def _with_delays(self, folds: Sequence[Split]) -> list[tuple[Split, Track | None]]:
        return list(zip(folds, self.delays or [None] * len(folds), strict=True))

    def _length_after_shift(self, trials: Trials, timings: Sequence[Timing]) -> int:
        """Return how many scored steps whole trials keep once they are shifted."""
        needed = max(self.overhang(each, trials) for each in timings) + self._longest_delay
        lost = max(needed - self._spare_steps(trials), 0)
        if lost and (self.settings.length is not None or trials.length - lost < 2):
            raise MlpwsError("These trials leave no room for that shift; lower length or shift.")
        return trials.length - lost

    def _timing(self, fold: tuple[Split, Track | None]) -> Timing:
        """Measure one fold's latency, and all the kinds of memory that its warm-up has to cover."""
        split, delays = fold
        sample = self._sample(split, delays)
        timing = measure_timing(sample, self.settings.shift)
        if self.are_trials and self.settings.shift is None:
            shift = self._shift_of_trials(timing.shift, split.test)
            if shift != timing.shift:
                timing = measure_timing(sample, shift)
        if delays:  # a stimulus reacts to the response as it was recorded
            sample = self._sample(split, None)
        s, z = np.split(sample.s, [split.test.s.shape[2]], axis=1)
        # The warm-up should also show when a stimulus that dwells last changed.
        dwell = _long_dwell(s[sample.known]) if split.test.frames is None else 0
        # And it should show the cues that the stimulus reacts to: the covariates, and for some quantities the response.
        cues = z if self.least_shift is None else np.hstack([z, sample.x])
        feedback = measure_timing(replace(sample, s=cues, x=s, earliest=0), 0).memory if cues.size else 0
        memory = max(timing.memory, dwell, feedback)
        return replace(timing, memory=memory, persistence=persistence(sample), feedback=feedback)

    def _shift_of_trials(self, latency: int, trials: Trials) -> int:
        """Return the shift nearest to a `latency` for which whole trials have room, and which is worth its cost."""
        room = self.room(trials)
        shift = int(np.clip(latency, 0 if self.keeps_start else -room, room))
        if 0 <= shift < _LEAST_TRIAL_SHIFT:
            return self.least_shift or 0
        return shift

    def _sample(self, split: Split, delays: Track | None) -> Sample:
        """Lay a fold's known samples of the bare signals end to end. Covariates count as further stimuli."""
        x, known = self._known_response(split, delays)
        sizes = np.diff(self.times.firsts)
        reach = max(min(_LONGEST_LAG, int(np.median(sizes)) // 2, int(known.sum()) // 10), 1)
        steps_left = min(_MOST_STEPS, _MOST_VALUES // (split.test.s.shape[2] + x.shape[1]))
        rows = []
        for first, bare, recorded in zip(self.times.firsts[:-1], self.bare, self.times.segments, strict=True):
            seen = np.flatnonzero(known[first : first + len(bare)])
            if steps_left <= 0 or not len(seen):
                continue
            end = min(seen[-1] + 1, seen[0] + steps_left)
            drivers = bare.s if bare.z is None else np.hstack([bare.s, bare.z])
            clocks = [
                each for each in (recorded.s_clock, recorded.x_clock, recorded.unread) if each is not None
            ]
            own = np.s_[first : first + end]
            parts = drivers, x[own], known[own, None], np.hstack([recorded.s[:, :0], *clocks])
            # A gap keeps one segment from passing for the past of the next.
            rows.append([np.pad(part[seen[0] : end], ((0, reach), (0, 0))) for part in parts])
            steps_left -= end - seen[0]
        s, x, is_known, clock = (np.concatenate(parts) for parts in zip(*rows, strict=True))
        span = split.test.s.shape[1]
        run = span if self.are_trials else min(4 * span, int(np.median(sizes)))
        return Sample(s, x, is_known[:, 0], reach, run, self.least_shift, clock if clock.size else None)

    def _known_response(self, split: Split, delays: Track | None) -> tuple[Floats, Flags]:
        """Return the whole bare response, and where a fold knows it.

        Where the stimulus recurs, its first showing gets the mean of the known responses to all showings.
        """
        times = self.times
        known = np.zeros(len(times.times), bool)
        for part in (split.train, split.validation):
            known[times.samples(places_of(part), split.test.s.shape[1])] = True
        x = np.concatenate([segment.x for segment in self.bare])
        if delays:
            x, known = self._delayed(x, known, delays)
        if not times.is_frozen:
            return x, known
        showings = np.bincount(times.times[known], minlength=len(x))
        total = np.zeros_like(x)
        np.add.at(total, times.times[known], x[known])
        return total / showings.clip(min=1)[:, None], showings > 0

    def _delayed(self, x: Floats, known: Flags, delays: Track) -> tuple[Floats, Flags]:
        """Return the whole response as it is read with these `delays`, and where that is known."""
        samples, firsts = np.arange(len(x)), self.times.firsts
        sources, ends = samples + delays.at(samples), firsts[1:].repeat(np.diff(firsts))
        inside = np.minimum(sources, ends - 1)
        return x[inside], known & known[inside] & (sources < ends)

    def _spare_steps(self, trials: Trials) -> int:
        """Return the number of steps that every trial has beyond those that are used."""
        span, sizes = trials.s.shape[1], np.diff(self.times.firsts)
        return int(sizes[sizes >= span].min()) - span

    def _recut(self, split: Split, timing: Timing, length: int, delays: Track | None) -> Split:
        """Cut one fold's windows with `length` scored steps, at the shift and with the warm-up of its `timing`."""
        shift = timing.shift
        added, kept = self._added_warmup(split, timing, length, delays)
        if not all(rows.any() for rows in kept):
            raise MlpwsError(f"The recording is too short for a shift of {shift} steps; lower shift.")
        warmup = split.test.warmup + added
        parts, driving = [], self.driving_at(timing, split.test)
        for part, rows in zip(split.parts, kept, strict=True):
            places = places_of(part)[rows] + np.array([0, max(shift, 0) - added])
            later = delays.at(self.times.samples(places, warmup + length) - shift) if delays else None
            parts.append(
                windows_at(
                    self.times.segments, places, part.groups[rows], length, warmup, shift, later, driving
                )
            )
        train, validation, test = parts
        recut = Split(train, validation, test, timing)
        return self._without_jumps(recut, delays) if delays else recut

    def _added_warmup(
        self, split: Split, timing: Timing, length: int, delays: Track | None
    ) -> tuple[int, list[Flags]]:
        """Return the steps by which the warm-up grows, and which windows each part of the split then keeps.

        A longer warm-up reaches back into other stretches, so training and validation give up the windows that would
        see test samples. The warm-up covers the memory only as far as that leaves enough windows.
        """
        warmup = split.test.warmup
        added = 0
        if self.settings.warmup is None and not self.are_trials:
            added = max(timing.memory - warmup, 0)
        is_test = np.zeros(len(self.times.times), bool)
        is_test[self.times.times[self.times.samples(places_of(split.test), warmup + length)]] = True
        while True:
            kept = [self._fit_in_segment(part, length, added, timing, delays) for part in split.parts]
            for part, rows in zip((split.train, split.validation), kept, strict=False):
                before = self.times.samples(places_of(part)[rows] - np.array([0, added]), added)
                rows[rows] = ~is_test[self.times.times[before]].any(axis=1)
            if not added or all(rows.mean() >= _LEAST_KEPT for rows in kept):
                return added, kept
            added = added * 3 // 4

    def _without_jumps(self, split: Split, delays: Track) -> Split:
        """Drop the windows in which the delay may jump, and those that would train on a scored test response."""

        def settled(trials: Trials) -> Trials:
            firsts = self.times.samples(places_of(trials), 1)[:, 0] - split.timing.shift + trials.warmup
            is_settled = delays.is_settled(firsts, trials.length)
            return trials[is_settled] if is_settled.any() else trials

        def scored(trials: Trials) -> Integers:
            return self.times.samples(places_of(trials), 1) + trials.response_steps[:, trials.warmup :]

        *others, test = split.mapped(settled).parts
        train, validation = (
            part[np.flatnonzero(~np.isin(scored(part), scored(test)).any(axis=1))] for part in others
        )
        return Split(train, validation, test, split.timing)

    def _fit_in_segment(
        self, trials: Trials, length: int, added: int, timing: Timing, delays: Track | None
    ) -> Flags:
        """Return which windows stay inside their segment once they are shifted and have `added` steps of warm-up."""
        segment, first = places_of(trials).T
        end = first + trials.warmup + length + self.overhang(timing, trials)
        if delays:
            samples = self.times.samples(places_of(trials), trials.warmup + length) + max(-timing.shift, 0)
            end = end + delays.at(samples).max(axis=1)
        return np.asarray((first >= added) & (end <= np.diff(self.times.firsts)[segment]))


def _long_dwell(s: Floats) -> int:
    """Return the steps within which a `[time, feature]` stimulus nearly always changes, or 0 if it seldom does."""
    changes = np.flatnonzero((np.diff(s, axis=0) != 0).any(axis=1))
    return int(np.quantile(np.diff(changes), 0.95)) if len(changes) > 10 else 0


def _agreed(timings: list[Timing]) -> list[Timing]:
    """Give all folds the middle shift. They share most of their data, so one that differs has met with chance."""
    found = sorted((each for each in timings if each.lags), key=lambda each: each.shift)
    if is_carried([each.lags > 0 for each in timings]):
        middle = found[(len(found) - 1) // 2]
    else:  # too few folds found any dependence
        middle = min(timings, key=lambda each: each.lags)
    return [
        each if (each.shift, bool(each.lags)) == (middle.shift, bool(middle.lags)) else middle
        for each in timings
    ]


def _first_of_pairs(trials: Trials) -> Trials:
    """Return the windows that have another straight after them in their stretch."""
    keys = np.column_stack([places_of(trials), trials.groups])
    present = set(map(tuple, keys.tolist()))
    return trials[
        np.array([(index, first + trials.length, group) in present for index, first, group in keys.tolist()])
    ]
