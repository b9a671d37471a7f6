"""How the likelihood of each step changes when one earlier value is nudged.

This needs only `log_likelihood`, so it serves every channel. One pass nudges a **comb** of steps, whose teeth lie
further apart than the channel remembers. Each step then feels one tooth, at a known lag. As many passes as there are
lags give every step's change at every lag.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers, spread_indices
from mlpws.core.trials import Trials

_BATCH_VALUES = 2_000_000  # of the nudged copies that are scored at once
_LONGEST_REACH = 512  # steps
_SHORTEST_REACH = 16  # steps, so that even a channel with no memory is shown to have none
_TAIL = 1e-3  # the share of the squared changes that may lie beyond the reach
_SURVEY_PASSES = 16  # that measure the reach
# Nats by which a nudge may change a step's score. That is within its linear range, and far above rounding errors.
_SMALL_CHANGE = 0.03
_MOST_SHRINKINGS = 4  # of a nudge that changes the score by more


@dataclass(frozen=True)
class Probe:
    """One signal of some trials, the nudges that it may get, and the channel that scores it."""

    score: Callable[[Trials], Floats]  # ln Q at every step, `[trial, time]`
    trials: Trials
    signal: str  # "s" or "x"
    nudges: Floats  # like that signal; zero where a value has to stay

    def within(self, steps: float) -> "Probe":
        """Return the probe of as many trials as hold about so many `steps`, and of one at least."""
        rows = spread_indices(len(self.trials), max(int(steps // self.nudges.shape[1]), 1))
        return replace(self, trials=self.trials[rows], nudges=self.nudges[rows])

    def of_column(self, column: int) -> "Probe":
        return replace(self, nudges=self.nudges * (np.arange(self.nudges.shape[2]) == column))

    def changes(self, period: int, offsets: Integers) -> Floats:
        """Return the `[offset, trial, time]` changes of the score under combs that begin at the `offsets`."""
        count, steps = self.nudges.shape[:2]
        unchanged = self.score(self.trials)
        size = 1 + _BATCH_VALUES // (self.trials.s.size + self.trials.x.size)
        found = []
        for first in range(0, len(offsets), size):
            is_tooth = np.arange(steps) % period == offsets[first : first + size, None]
            copies = self.trials[np.tile(np.arange(count), len(is_tooth))]
            nudged = getattr(self.trials, self.signal) + self.nudges * is_tooth[:, None, :, None]
            scores = self.score(replace(copies, **{self.signal: nudged.reshape(len(copies), steps, -1)}))
            with np.errstate(invalid="ignore"):  # a user's channel may find a response impossible
                found.append(scores.reshape(-1, count, steps) - unchanged)
        return np.concatenate(found)

    def by_lag(self, column: int, reach: int) -> tuple[Floats, Floats, Floats]:
        """Nudge one column at each lag below the `reach`, before each step that has so long a past.

        Returns the changes of the score and the nudges that made them, both `[sample, lag]`, and the column's value at
        each of those steps.
        """
        changes = self.of_column(column).changes(reach, np.arange(reach))
        times = np.arange(max(reach - 1, self.trials.warmup), changes.shape[2])[:, None]
        nudged = times - np.arange(reach)
        found = changes[nudged % reach, :, times].transpose(2, 0, 1)
        values = getattr(self.trials, self.signal)[:, times[:, 0], column]
        return found.reshape(-1, reach), self.nudges[:, nudged, column].reshape(-1, reach), values.ravel()

    def survey(self, steps: float) -> Floats:
        """Return the mean squared change at each lag that the trials have room for, from about so many `steps`."""
        span = self.nudges.shape[1]
        period = min(max(3 * span // 4, self.trials.warmup + 1), _LONGEST_REACH)
        offsets = spread_indices(period, _SURVEY_PASSES)
        changes = self.within(steps / len(offsets)).changes(period, offsets)
        squares = np.square(np.nan_to_num(changes, posinf=1, neginf=-1)).mean(axis=1)
        since = np.arange(span) - offsets[:, None]
        is_used = (since >= 0) & (np.arange(span) >= min(self.trials.warmup, span - period))
        lags = since[is_used] % period
        return np.bincount(lags, squares[is_used], period) / np.bincount(lags, minlength=period).clip(min=1)

    def gentle(self, steps: float) -> tuple["Probe", Floats]:
        """Return the probe with nudges so small that the score follows them linearly, and its `survey`."""
        probe, squares = self, self.survey(steps)
        for _ in range(_MOST_SHRINKINGS):
            largest = np.sqrt(squares.max())
            if largest < 2 * _SMALL_CHANGE:
                break
            probe = replace(probe, nudges=probe.nudges * max(_SMALL_CHANGE / largest, 0.01))
            squares = probe.survey(steps)
        return probe, squares


def reach_of(squares: Floats) -> int:
    """Return the number of lags that hold nearly all of a survey's squared changes."""
    beyond = squares[::-1].cumsum()[::-1]
    needed = int((beyond > _TAIL * beyond[0]).sum())
    return min(max(needed + needed // 8 + 1, _SHORTEST_REACH), len(squares))


def to_next_level(values: Floats) -> Floats:
    """Return the nudges that take each of the `[trial, time, column]` values to the next higher one of its column."""
    nudges = np.zeros(values.shape)
    for column in range(values.shape[2]):
        levels, level = np.unique(values[..., column], return_inverse=True)
        nudges[..., column] = np.diff(levels, append=levels[-1])[level].reshape(values.shape[:2])
    return nudges
