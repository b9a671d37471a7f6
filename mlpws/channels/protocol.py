"""What training and the filter need of a channel Q(x|s), exact or learned."""

from typing import Protocol

import numpy as np

from mlpws.arrays import Floats, Integers


class ChannelState(Protocol):
    """The channel's memory for a block of trials. A trial's particles differ in s and share x."""

    def step(self, s: Floats, x: Floats) -> Floats:
        """ln Q(x_t | s_1:t, x_1:t-1), `[trial, particle]`, and move on to the next step.

        `s` is `[trial, particle, feature]` and `x` is `[trial, feature]`.
        """

    def select(self, ancestors: Integers) -> None:
        """Replace each trial's particles by copies of `ancestors`; their number may change."""


class Channel(Protocol):
    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        """ln Q(x_t | s_1:t, x_1:t-1) at every step of whole trials, `[trial, time]`."""

    def start(self, trials: int) -> ChannelState:
        """The state before the first step, with one particle a trial."""

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        """Draw a response to each `[trial, time, feature]` input."""


def stepwise_log_likelihood(channel: Channel, s: Floats, x: Floats) -> Floats:
    """`log_likelihood` by way of the filter's step."""
    state = channel.start(len(s))
    return np.hstack([state.step(s[:, t : t + 1], x[:, t]) for t in range(s.shape[1])])
