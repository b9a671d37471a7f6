"""A generalised linear model: every raw parameter is linear in recent inputs and outputs."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mlpws.arrays import Integers
from mlpws.channels.network import Network, zero_linear
from mlpws.kernels.recent import RecentValues


class Glm(Network):
    block_particles = 8192

    def __init__(
        self, stimulus_size: int, context_size: int, parameters: int, stimulus_lags: int, history_lags: int
    ) -> None:
        super().__init__()
        self.stimulus_shape = (stimulus_size, stimulus_lags)
        self.memory = stimulus_lags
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
    """Recent inputs for each particle; recent outputs once for each trial. It computes on the CPU."""

    def __init__(self, network: Glm, trials: int) -> None:
        weights, bias = (each.detach().cpu().double().numpy() for each in network.linear.parameters())
        shapes = network.stimulus_shape, network.context_shape
        self._on_inputs, self._on_context = (
            np.ascontiguousarray(part.reshape(len(part), *shape).swapaxes(1, 2)).reshape(len(part), -1)
            for part, shape in zip(np.split(weights, [math.prod(shapes[0])], axis=1), shapes, strict=True)
        )
        self._inputs, self._context = (RecentValues(trials, lags, features) for features, lags in shapes)
        self._bias = np.tile(bias, (trials, 1))

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        self._inputs.push(s.cpu().numpy())
        self._context.push(context.cpu().numpy()[:, None])
        shared = self._context.products(self._on_context, self._bias)[..., 0]
        raw = self._inputs.products(self._on_inputs, shared).astype(np.float32)
        return torch.from_numpy(raw.swapaxes(1, 2)).to(s.device)

    def select(self, ancestors: Integers) -> None:
        self._inputs.select(ancestors)
