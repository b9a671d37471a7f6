"""Each fold's channel with the trials on which it is examined, and errors from how the folds differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.core.arrays import Floats, spread_indices
from mlpws.core.trials import Timing, Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import Channel
from mlpws.models.channels.view import View, Viewed
from mlpws.runtime.abandoning import stop_if_abandoned

# What makes a step of a learned channel cost as much again as that of the smallest.
_WEIGHTS_A_COST = 1000
_COLUMNS_A_COST = 3


@dataclass(frozen=True)
class Effort:
    """The limits on one reading of the channels. Each is for all folds together."""

    work: int  # steps that the smallest channel gets to score, for the stimulus and again for the response
    steps: int  # of the trials that are kept
    values: int
    is_brief: bool  # whether it leaves cells out, or gives up, where even one trial would take more work


@dataclass(frozen=True)
class Fold:
    """A channel, and recorded trials at its shift."""

    channel: Channel
    timing: Timing
    probed: Trials  # on which the channel is nudged
    held_out: Trials  # on which the recorded response is set against the filters

    @property
    def view(self) -> View:
        return self.channel.view if isinstance(self.channel, Viewed) else View()

    @property
    def is_learned(self) -> bool:
        return isinstance(self.channel, Learned)

    @cached_property
    def seen(self) -> Trials:
        """The probed trials as the channel views them. A movie has few features there, and so takes few passes."""
        return self.view.of(self.probed)

    @property
    def step_cost(self) -> float:
        """The nominal work of scoring one step, which is 1 for the smallest channels."""
        weights = (
            sum(each.numel() for each in self.channel.parameters())
            if isinstance(self.channel, Learned)
            else 0
        )
        return (
            1
            + weights / _WEIGHTS_A_COST
            + (self.seen.s.shape[2] + self.seen.x.shape[2] - 2) / _COLUMNS_A_COST
        )

    def score(self, seen: Trials) -> Floats:
        """Return ln Q at every step of trials that have been through the view."""
        stop_if_abandoned()
        inner = self.channel.inner if isinstance(self.channel, Viewed) else self.channel
        return np.asarray(inner.log_likelihood(seen.for_channel.s, seen.x))


def some_of(trials: Trials, steps: int, values: int) -> Trials:
    """Return trials from all over these, with about so many `steps` and `values` at most, but two trials at least."""
    wanted = min(steps // trials.s.shape[1], values // (trials.s[0].size + trials.x[0].size))
    return trials[spread_indices(len(trials), max(wanted, 2))]


def over_folds(values: Sequence[Floats] | Floats) -> tuple[Floats, Floats]:
    """Return the mean of the folds' values and its standard error, leaving out any NaN.

    The folds share most of their training data, so the error is that of a jackknife. One fold gives none.
    """
    masked = np.ma.masked_invalid(np.asarray(values, float))
    counts = masked.count(axis=0)
    stderrs = masked.std(axis=0).filled(np.nan) * np.sqrt(np.where(counts > 1, counts - 1, np.nan))
    return masked.mean(axis=0).filled(np.nan), stderrs
