"""The recording on its own clock again, so that a lead can reach beyond any window, and the pairs that a lead gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers, spread_indices
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.trials import Trials
from mlpws.core.wording import counted
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.splits import FOLDS
from mlpws.problems.series.planning.windows import are_short_trials
from mlpws.runtime import seeds

_FEWEST_PAIRS = 20  # of a fold, for it to take part
_MOST_PAIRS = 100_000  # of one lead; of more, that many are taken from all over the recording
_VALIDATION_SHARE = 0.2  # of the pairs that a fold does not test


class Roles(NamedTuple):
    """The pairs of one lead in one fold. A pair is named by the sample of its last response."""

    train: Integers
    validation: Integers
    test: Integers


@dataclass(frozen=True)
class Timeline:
    """All segments of a recording, or all simulated trials, end to end. Arrays have a row for each sample."""

    s: Floats
    x: Floats
    s_clock: Floats  # the fixed functions of time that were found in the stimulus
    x_clock: Floats
    has_s: Flags  # False where no window held the sample
    has_x: Flags
    steps: Integers  # within the segment
    sizes: Integers  # of that segment
    groups: Integers  # of the stimulus; the repeats of a frozen one share theirs
    onset: int  # the first steps of a segment, in which the response so far is too short to count
    are_trials: bool  # the segments are short trials, in which a step may have a stimulus of its own kind
    is_design: bool  # those trials play the same few stimuli again and again

    @classmethod
    def of(cls, data: Dataset) -> "Timeline":
        """Put the windows of all folds back where they were cut from."""
        windows = _placed(data)
        lengths = np.zeros(1 + max(places[:, 0].max() for _, places, _ in windows), np.int64)
        for trials, places, shift in windows:
            ends = places[:, 1] + np.maximum(trials.response_steps[:, -1], trials.s.shape[1] - 1 - shift) + 1
            np.maximum.at(lengths, places[:, 0], ends)
        firsts, count = lengths.cumsum() - lengths, lengths.sum()

        first = data.folds[0].test
        of_s = data.folds[0].timing.clock[0]
        s, x, s_clock, x_clock = (
            np.zeros((count, each.shape[2]))
            for each in (first.s, first.x, *np.split(first.covariates, [of_s], axis=2))
        )
        has_x, groups = np.zeros(count, bool), np.full(count, -1)
        for trials, places, shift in windows:
            starts = (firsts[places[:, 0]] + places[:, 1])[:, None]
            at_s, at_x = starts - shift + np.arange(trials.s.shape[1]), starts + trials.response_steps
            s[at_s], s_clock[at_s] = trials.s, trials.covariates[..., :of_s]
            x[at_x], x_clock[at_x], has_x[at_x] = trials.x, trials.covariates[..., of_s:], True
            # A warm-up may reach into another stretch, whose samples keep their own group.
            is_own = (groups[at_s] < 0) | (np.arange(at_s.shape[1]) >= trials.warmup)
            groups[at_s] = np.where(is_own, trials.groups[:, None], groups[at_s])

        are_trials = are_short_trials(lengths[lengths > 0])
        stimuli = {each.tobytes() for each in np.split(s, firsts[1:])} if are_trials else ()
        is_design = are_trials and not data.is_frozen and 2 * len(stimuli) <= len(lengths)
        if is_design:  # its trials may be sorted by their stimulus, and each fold needs all kinds
            shuffled = seeds.generator(0, "order of trials").permutation(groups.max() + 1)
            groups = np.where(groups >= 0, shuffled[groups], -1)
        return cls(
            s,
            x,
            s_clock,
            x_clock,
            has_s=groups >= 0,
            has_x=has_x,
            steps=np.arange(count) - firsts.repeat(lengths),
            sizes=lengths.repeat(lengths),
            groups=groups,
            onset=first.warmup or first.usual_rate_start,
            are_trials=are_trials,
            is_design=is_design,
        )

    @property
    def room(self) -> int:
        """The longest lead, either way, that leaves about half of the pairs."""
        return max(int(np.median(self.sizes)) - self.onset, 0) // 2

    def roles(self, lead: int) -> list[Roles | None]:
        """Deal the pairs of a lead to the folds, by where their stimulus lies. A fold with too few is None.

        Each fold tests one unbroken part of the recording. Were the parts interleaved, two signals that merely wander
        slowly would seem related: a level of one would recall the other's level from the stretches next to it.
        """
        pairs = np.zeros(0, np.int64)
        if abs(lead) < self.sizes.max():
            ahead = self.steps + lead
            pairs = np.flatnonzero(
                self.has_x & (self.steps >= self.onset) & (ahead >= 0) & (ahead < self.sizes)
            )
            pairs = pairs[self.has_s[pairs + lead]]
            pairs = pairs[spread_indices(len(pairs), _MOST_PAIRS)] if len(pairs) else pairs
            pairs = pairs[np.argsort(self.groups[pairs + lead], kind="stable")]
        labels = np.unique(self.groups[self.has_s])
        groups = self.groups[pairs + lead] if len(pairs) else pairs
        folds = np.searchsorted(labels, groups) * FOLDS // len(labels)
        found = [_roles(pairs, groups, folds == fold) for fold in range(FOLDS)]
        if sum(each is not None for each in found) < 2:
            raise MlpwsError(
                f"A lead of {counted(lead, 'step')} leaves too few pairs of a response and a stimulus, since the "
                f"longest unbroken stretch in use has {counted(int(self.sizes.max()), 'step')}; keep "
                f"{Option('task.leads')} between {-self.room} and {self.room}, or record stretches of at least "
                f"{2 * abs(lead) + self.onset} steps."
            )
        return found


def _roles(pairs: Integers, groups: Integers, is_tested: Flags) -> Roles | None:
    """Keep the last groups that are not tested for validation. The `pairs` are in the order of their `groups`."""
    rest, labels = pairs[~is_tested], groups[~is_tested]
    if not len(rest):
        return None
    is_training = labels < labels[int((1 - _VALIDATION_SHARE) * len(rest))]
    roles = Roles(rest[is_training], rest[~is_training], pairs[is_tested])
    return roles if min(map(len, roles)) >= _FEWEST_PAIRS else None


def _placed(data: Dataset) -> list[tuple[Trials, Integers, int]]:
    """Return sets of windows that cover the data, each with its places and its shift."""
    if len(data.folds) > 1:
        parts = [(split.test, split.timing.shift) for split in data.folds]
    else:
        parts = [(part, data.folds[0].timing.shift) for part in data.folds[0].parts]
    found = []
    count = 0
    for trials, shift in parts:
        if trials.places is None:  # each simulated trial is a segment, and a group of its own
            numbers = count + np.arange(len(trials))
            own = Trials(trials.s, trials.x, numbers, trials.warmup)
            found.append((own, numbers[:, None] * np.array([1, 0]), 0))
        else:
            found.append((trials, trials.places, shift))
        count += len(trials)
    return found
