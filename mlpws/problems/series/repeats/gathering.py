"""Finding the repeats in a dataset, as windows that all have equally many showings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers, spread_indices
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.delay import delayed
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.windows import places_of

FEWEST_REPEATS = 4  # one that is predicted, and one, two or three others to extrapolate from
_FEWEST_STEPS = 200  # of the repeated stimulus, as for any recording
_WINDOWS_WANTED = 20  # of repeats that are given apart, for an error that is itself good to a sixth
# The share of the stimulus's variance in which repeats may differ, as a measured current does. What differs is lost
# to the full rate, so this is kept well below that rate's error.
_MOST_DIFFERENCE = 0.002


@dataclass(frozen=True)
class Repeats:
    """Windows of a stimulus that were each shown `count` times.

    Each fold has the windows that its channel was not trained on. The showings of a window follow each other, in
    the order in which they were recorded.
    """

    folds: tuple[Trials, ...]
    count: int
    are_scored: bool  # whether they are among the test trials, and so not given apart from the other data

    @property
    def groups(self) -> Integers:
        """The group of each window. Windows of different groups count as independent."""
        return np.concatenate([part.groups[:: self.count] for part in self.folds])

    @property
    def warmup(self) -> int:
        """The steps of warm-up that the windows of all folds have."""
        return min(part.warmup for part in self.folds)

    @property
    def length(self) -> int:
        return self.folds[0].length

    @property
    def x(self) -> Floats:
        """The responses with that warm-up, `[window, repeat, time, cell]`."""
        x = Trials.joined(self.folds).x
        return x.reshape(-1, self.count, *x.shape[1:])

    @property
    def values(self) -> int:
        """The number of values that the responses have in their scored steps."""
        return sum(part.steps * part.x.shape[2] for part in self.folds)

    def mapped(self, change: Callable[[Trials], Trials]) -> "Repeats":
        return replace(self, folds=tuple(map(change, self.folds)))

    def thinned(self, most_values: int) -> "Repeats":
        """Keep evenly spread windows, whose responses have about so many values. Enough stay to give an error."""
        share = most_values / self.values
        fewest = -(-_WINDOWS_WANTED // len(self.folds))

        def some_windows(part: Trials) -> Trials:
            windows = len(part) // self.count
            kept = spread_indices(windows, max(int(share * windows), fewest))
            return part[(self.count * kept[:, None] + np.arange(self.count)).ravel()]

        return self.mapped(some_windows)

    def fewer(self, most_repeats: int) -> "Repeats":
        """Keep at most so many of the repeats, evenly spread over the recording."""
        kept = spread_indices(self.count, most_repeats)
        folds = tuple(part[np.isin(np.arange(len(part)) % self.count, kept)] for part in self.folds)
        return replace(self, folds=folds, count=len(kept))


def holds_repeats(data: Dataset) -> bool:
    return data.repeats is not None or bool(data.stimulus_times)


def repeats_in(data: Dataset) -> Repeats:
    """Return the repeats that came with the data, or else those among the test trials.

    Raises an MlpwsError that says what is needed, if there are none or too few, or if their stimuli differ.
    """
    given = data.repeats() if data.repeats else None
    if given is not None and not _is_in_data(given, data):
        return _cut(given, data)
    if not data.stimulus_times:
        raise MlpwsError(
            f"No stimulus recurs in these data. At least {FEWEST_REPEATS} repeats of one irregular stimulus, of 250 "
            "steps or more, are needed: as the trials, or given apart from the other data."
        )
    return _among_test_trials(data)


def require_all_repeated(data: Dataset) -> None:
    """Raise an error if the trials are to serve as the repeats, and one of them has a stimulus of its own."""
    if data.repeats or len(data.stimulus_times) < 2:
        return
    showings = np.bincount(np.concatenate(data.stimulus_times))
    trials = data.origins.trials if data.origins else np.arange(len(data.stimulus_times))
    repeated = np.bincount(trials, [(showings[times] > 1).sum() for times in data.stimulus_times])
    if len(alone := np.setdiff1d(trials, np.flatnonzero(repeated))):
        raise MlpwsError(
            f"The trials serve as the repeats, so they need the same stimulus, but that of trial {alone[0] + 1} "
            "differs from all others; leave such trials out, or give the repeats apart from the other data."
        )


def _among_test_trials(data: Dataset) -> Repeats:
    """Take equally many showings of each test window. Their number is that which keeps the most of them in all."""
    tests = [split.test for split in data.folds]
    showings = [_showings(test, data.stimulus_times) for test in tests]
    sizes = np.array([len(rows) for fold in showings for rows in fold])
    _require_enough(int(sizes.max()))
    count = max(np.unique(sizes[sizes >= FEWEST_REPEATS]), key=lambda each: each * (sizes >= each).sum())
    folds = []
    for test, fold in zip(tests, showings, strict=True):
        rows = np.array([row for each in fold if len(each) >= count for row in each[:count]], int)
        folds.append(_with_warmup(test[rows]))
    repeats = _with_same_stimulus(Repeats(tuple(folds), int(count), are_scored=True))
    if len(np.unique(repeats.groups)) < POLICY.fewest_groups / 2:
        raise MlpwsError(
            f"The stimulus that recurs {count} times fills only {len(repeats.groups)} test windows, too few for an "
            f"error; repeat a longer one, or lower {Option('length')}."
        )
    return repeats


def _showings(test: Trials, stimulus_times: Sequence[Integers]) -> list[Integers]:
    """List for each distinct window of the stimulus the trials that show it, in the order of their recording."""
    places = places_of(test)
    times = np.array([stimulus_times[segment][first + test.warmup] for segment, first in places])
    order = np.lexsort((places[:, 1], places[:, 0], times))
    return np.split(order, np.flatnonzero(np.diff(times[order])) + 1)


def _with_warmup(trials: Trials) -> Trials:
    """Let the onset of whole trials, which the rate leaves out, serve as their warm-up."""
    return trials if trials.warmup else replace(trials, warmup=trials.usual_rate_start)


def _cut(given: Trials, data: Dataset) -> Repeats:
    """Cut whole repeats into windows like those of the data, and deal them to the folds in turn."""
    count, steps = given.s.shape[:2]
    _require_enough(count)
    if given.length < _FEWEST_STEPS:
        raise MlpwsError(
            f"The repeats have {given.length} steps, and at least {_FEWEST_STEPS} are needed; repeat a longer stimulus."
        )
    tests = [_with_warmup(split.test) for split in data.folds]
    warmup = min(max(each.warmup for each in tests), steps // 4)
    shifts = [split.timing.shift for split in data.folds]
    # A shift leaves the responses at one end without their stimulus.
    first, end = max(given.warmup, warmup + max(*shifts, 0)), steps + min(*shifts, 0)
    if end - first < _FEWEST_STEPS / 2:
        raise MlpwsError(
            f"The repeats have {steps} steps, too few for a response that is shifted by {max(shifts, key=abs)}; "
            "repeat a longer stimulus."
        )
    windows = max(_WINDOWS_WANTED, (end - first) // data.length)
    length = (end - first) // windows
    folds = []
    for fold, shift in enumerate(shifts):
        own = np.arange(fold, windows, len(shifts))
        times = first + length * own[:, None] + np.arange(-warmup, length)
        s, x = (np.concatenate(each[:, times].swapaxes(0, 1)) for each in (delayed(given.s, shift), given.x))
        folds.append(Trials(s, x, own.repeat(count), warmup))
    return Repeats(tuple(folds), count, are_scored=False)


def _is_in_data(given: Trials, data: Dataset) -> bool:
    """Whether the data repeat this very stimulus themselves, so that most channels were trained on each part of it."""
    if not data.stimulus_times:
        return False
    stimulus = given.s[0].astype(data.test.s.dtype).tobytes()
    return sum(each.tobytes() in stimulus for each in data.test.s[spread_indices(len(data.test), 20)]) > 1


def _require_enough(count: int) -> None:
    if count < FEWEST_REPEATS:
        raise MlpwsError(
            f"The stimulus is shown only {count} times, and at least {FEWEST_REPEATS} repeats are needed; "
            "ten or more are better."
        )


def _with_same_stimulus(repeats: Repeats) -> Repeats:
    """Refuse repeats that are only alike, which is enough to keep them in one fold but not to compare them.

    Where repeats lie inside a longer recording, their ends are known only roughly, and windows that reach beyond them
    are left out.
    """
    joined = Trials.joined(repeats.folds)
    s = joined.s[:, joined.warmup :].reshape(-1, repeats.count, joined.length, joined.s.shape[2])
    # [window, repeat]; the share of the variance by which each showing differs from their mean
    shares = (
        np.square(s - s.mean(axis=1, keepdims=True)).mean(axis=2).sum(axis=2) / s[:, 0].var(axis=(0, 1)).sum()
    )
    is_same = shares.max(axis=1) <= _MOST_DIFFERENCE
    are_trials = not np.ptp(places_of(joined)[:, 1].reshape(-1, repeats.count), axis=1).any()
    if not are_trials and is_same.mean() > 0.5:
        ends = np.cumsum([len(part) for part in repeats.folds])
        kept = np.split(is_same.repeat(repeats.count), ends[:-1])
        return replace(
            repeats, folds=tuple(part[rows] for part, rows in zip(repeats.folds, kept, strict=True))
        )
    by_repeat = shares.mean(axis=0)
    if by_repeat.max() > _MOST_DIFFERENCE:
        raise MlpwsError(
            f"The repeats need the same stimulus, but that of repeat {by_repeat.argmax() + 1} differs from their mean "
            f"by {by_repeat.max():.1%} of its variance; leave it out, or give the stimulus as it was played."
        )
    return repeats
