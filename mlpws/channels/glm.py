"""A generalised linear model: every raw parameter is linear in recent inputs and outputs."""

import torch
from torch import Tensor
from torch.nn import functional

from mlpws.arrays import Integers
from mlpws.channels.network import Network, split_linear, take_rows, zero_linear


class Glm(Network):
    block_particles = 8192

    def __init__(
        self, stimulus_size: int, context_size: int, parameters: int, stimulus_lags: int, history_lags: int
    ) -> None:
        super().__init__()
        self.stimulus_shape = (stimulus_size, stimulus_lags)
        self.context_shape = (context_size, history_lags)
        self.linear = zero_linear(stimulus_size * stimulus_lags + context_size * history_lags, parameters)

    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        return self.linear(self.regressors(s, context))

    def regressors(self, s: Tensor, context: Tensor) -> Tensor:
        return torch.cat(
            [_lagged(s, self.stimulus_shape[1]), _lagged(context, self.context_shape[1])], dim=-1
        )

    def start(self, trials: int) -> "GlmState":
        return GlmState(self, trials)


def _lagged(values: Tensor, lags: int) -> Tensor:
    """`[trial, time, feature * lag]`, oldest first, with zeros before the start."""
    return functional.pad(values, (0, 0, lags - 1, 0)).unfold(1, lags, 1).flatten(2)


class GlmState:
    """Recent inputs for each particle; recent outputs once for each trial."""

    def __init__(self, network: Glm, trials: int) -> None:
        self._linear = network.linear
        self._inputs = network.linear.weight.new_zeros(trials, *network.stimulus_shape)
        self._context = network.linear.weight.new_zeros(trials, *network.context_shape)

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        self._inputs = torch.cat([self._inputs[..., 1:], s.flatten(0, 1).unsqueeze(-1)], dim=-1)
        self._context = torch.cat([self._context[..., 1:], context.unsqueeze(-1)], dim=-1)
        return split_linear(self._linear, self._inputs.view(*s.shape[:2], -1), self._context.flatten(1))

    def select(self, ancestors: Integers) -> None:
        self._inputs = take_rows(self._inputs, ancestors)
