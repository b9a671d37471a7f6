"""What training and the filter need of a channel Q(x|s), exact or learned."""

from abc import ABC, abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Floats, Integers

_BATCH_STEPS = 32_768  # that are scored at once, which limits a network's memory


class ChannelState(Protocol):
    """The channel's memory for a block of trials. A trial's particles differ in s and share x."""

    def step(self, s: Floats, x: Floats) -> Floats:
        """Return ln Q(x_t | s_1:t, x_1:t-1), `[trial, particle]`, and move on to the next step.

        `s` is `[trial, particle, feature]` and `x` is `[trial, feature]`.
        """

    def select(self, ancestors: Integers) -> None:
        """Replace each trial's particles by copies of `ancestors`; their number may change."""


@runtime_checkable
class Channel(Protocol):
    """A model Q(x|s) of the response. Pass your own as `channel`; docs/own-parts.md has the details.

    Examples:
        The response is the stimulus plus standard normal noise, which conveys half a bit a step.

        >>> class Noisy:
        ...     def log_likelihood(self, s, x):
        ...         return -0.5 * ((x - s) ** 2 + np.log(2 * np.pi)).sum(axis=-1)
        ...     def start(self, trials):
        ...         return self  # it remembers nothing, so it can be its own state
        ...     def step(self, s, x):
        ...         return self.log_likelihood(s, x[:, None])
        ...     def select(self, ancestors):
        ...         pass
        >>> s, noise = np.random.default_rng(0).normal(size=(2, 400, 20))
        >>> round(mlpws.estimate(s, s + noise, input_model="white", channel=Noisy()).rate_bits, 1)
        0.5
    """

    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        """ln Q(x_t | s_1:t, x_1:t-1) at every step of whole trials, `[trial, time]`."""

    def start(self, trials: int) -> ChannelState:
        """The state before the first step, with one particle a trial."""

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        """Draw a response to each `[trial, time, feature]` input."""


class TensorChannel(ABC):
    """A channel whose likelihood is written in torch, so that a proposal can be trained through it."""

    @abstractmethod
    def tensor_log_likelihood(self, s: Tensor, x: Tensor) -> Tensor:
        """Return `log_likelihood` as a tensor that is differentiable in s."""

    @torch.no_grad()
    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        size = 1 + _BATCH_STEPS // s.shape[1]
        batches = zip(torch.from_numpy(s).split(size), torch.from_numpy(x).split(size), strict=True)
        return torch.cat([self.tensor_log_likelihood(*batch).cpu() for batch in batches]).double().numpy()


def stepped_through(channel: Channel, s: Floats, x: Floats) -> ChannelState:
    """Return the channel's state after the past inputs `s`, and as many of the responses `x`."""
    state = channel.start(len(s))
    for t in range(s.shape[1]):
        state.step(s[:, t : t + 1], x[:, t])
    return state
