"""What a learned channel needs of its network."""

from abc import ABC, abstractmethod
from typing import Protocol

import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws import kernels
from mlpws.core.arrays import Integers, flat_rows


class NetworkState(Protocol):
    """A network's memory for each particle of a block of trials."""

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        """Take in one step, and return the `[trial, particle, parameter]` raw parameters.

        `s` is `[trial, particle, feature]`; `context` is `[trial, feature]`, the same for all particles.
        """

    def select(self, ancestors: Integers) -> None: ...


class Network(nn.Module, ABC):
    """A causal map from the input and the context (what is known of past outputs) to raw parameters.

    It starts as `linear(regressors(s, context))`, so that least squares can give it a head start.
    """

    linear: nn.Linear
    head: nn.Linear  # on the features of any hidden layers
    memory = 0  # steps of input that it reads, where that is fixed
    steps_run = 1  # steps that it computes for each step of the filter
    block_particles = 16_384  # how many the filter should advance together

    @property
    def shared_weights(self) -> int:
        """The number of weights that the filter applies once a trial or not at all, and so not for each particle."""
        return 0

    @abstractmethod
    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        """Map the `[trial, time, feature]` stimulus and context to `[trial, time, parameter]` raw parameters."""

    def regressors(self, s: Tensor, context: Tensor) -> Tensor:
        """Return what the linear part reads at each step."""
        return torch.cat([s, context], dim=-1)

    def read_out(self, features: Tensor, regressors: Tensor) -> Tensor:
        """Return the raw parameters, from the hidden layers' features and the linear part's regressors."""
        return self.head(features) + self.linear(regressors)

    @abstractmethod
    def start(self, trials: int) -> NetworkState: ...

    def after(self, s: Tensor, context: Tensor) -> NetworkState:
        """Return the state after the past inputs `s`. The `context` goes on beyond them, as later steps will get it."""
        state = self.start(len(s))
        for t in range(s.shape[1]):
            state.step(s[:, t : t + 1], context[:, t].contiguous())
        return state


def zero_linear(inputs: int, outputs: int, bias: bool = True) -> nn.Linear:
    """Return a linear layer whose weights all start at zero."""
    layer = nn.Linear(inputs, outputs, bias=bias)
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


def join_features(s: Tensor, context: Tensor) -> Tensor:
    """Give each particle's input its trial's context."""
    return torch.cat([s, context.unsqueeze(1).expand(-1, s.shape[1], -1)], dim=-1)


def split_linear(linear: nn.Linear, s: Tensor, context: Tensor) -> Tensor:
    """Apply `linear` to the joined features, with the context's part computed once a trial."""
    shared = functional.linear(context, linear.weight[:, s.shape[2] :], linear.bias)
    return functional.linear(s, linear.weight[:, : s.shape[2]]) + shared.unsqueeze(1)


def readout_of(
    head: nn.Linear, linear: nn.Linear, stimulus_size: int, halved: bool = False
) -> "kernels.readout.Readout":
    """Pack a network's last layers for the kernels, in bfloat16 if `halved`."""
    head_weight, skip, bias = (each.detach().numpy() for each in (head.weight, linear.weight, linear.bias))
    return kernels.readout.pack_readout(head_weight, skip, bias, stimulus_size, halved)


def take_rows(state: Tensor, ancestors: Integers, dim: int = 0) -> Tensor:
    """Resample a state whose axis `dim` runs over trials, and within each over particles."""
    rows = flat_rows(ancestors, state.shape[dim] // len(ancestors))
    return state.index_select(dim, torch.from_numpy(rows).to(state.device))
