"""Example III: the input sets the amplitude of a hidden factor that all outputs share."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Floats, Integers
from mlpws.models.channels.protocol import TensorChannel


@dataclass(frozen=True)
class LatentFactorChannel(TensorChannel):
    """The channel X^i_t = loading exp(alpha S_t) Z_t + noise_std eps^i_t.

    The factor Z is a stationary Ornstein-Uhlenbeck process of unit variance, which forgets in `factor_tau` steps.
    """

    alpha: float
    loading: float
    noise_std: float
    factor_tau: float
    outputs: int

    @property
    def decay(self) -> float:
        return math.exp(-1 / self.factor_tau)

    def amplitude(self, s: Tensor) -> Tensor:
        return self.loading * torch.exp(self.alpha * s[..., 0])

    def tensor_log_likelihood(self, s: Tensor, x: Tensor) -> Tensor:
        state = self.start(len(s))
        return torch.cat([state.update(s[:, t : t + 1], x[:, t]) for t in range(s.shape[1])], dim=1)

    def start(self, trials: int) -> "FactorKalmanFilter":
        return FactorKalmanFilter(self, trials)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        factor = rng.standard_normal(s.shape[:2])
        for t in range(1, s.shape[1]):
            factor[:, t] = self.decay * factor[:, t - 1] + math.sqrt(1 - self.decay**2) * factor[:, t]
        noise = self.noise_std * rng.standard_normal((*s.shape[:2], self.outputs))
        return (self.amplitude(torch.from_numpy(s)).numpy() * factor)[..., None] + noise


class FactorKalmanFilter:
    """Each particle's prediction of Z_t. Only the outputs' average says anything about it."""

    def __init__(self, channel: LatentFactorChannel, trials: int) -> None:
        self._channel = channel
        self._mean, self._variance = torch.zeros(trials, 1).double(), torch.ones(trials, 1).double()

    def step(self, s: Floats, x: Floats) -> Floats:
        return self.update(torch.from_numpy(s), torch.from_numpy(x)).numpy()

    def update(self, s: Tensor, x: Tensor) -> Tensor:
        """Return each particle's ln P(x_t | s_1:t, x_1:t-1), and move its prediction on to the next step."""
        channel = self._channel
        self._mean, self._variance = self._mean.to(s.device), self._variance.to(s.device)
        outputs, noise = channel.outputs, channel.noise_std**2
        average = x.mean(-1, keepdim=True)
        scatter = (x - average).square().sum(-1, keepdim=True)
        # The outputs' scatter about their average is pure noise, and so scores the same for all particles.
        shared = -0.5 * (scatter / noise + (outputs - 1) * math.log(noise) + outputs * math.log(2 * math.pi))

        amplitude = channel.amplitude(s)
        surprise = average - amplitude * self._mean
        spread = outputs * amplitude**2 * self._variance + noise
        posterior_mean = self._mean + outputs * amplitude * self._variance * surprise / spread
        self._mean = channel.decay * posterior_mean
        self._variance = channel.decay**2 * (self._variance * noise / spread - 1) + 1
        return shared - 0.5 * (outputs * surprise**2 / spread + spread.log())

    def select(self, ancestors: Integers) -> None:
        index = torch.from_numpy(ancestors)
        self._mean, self._variance = self._mean.gather(1, index), self._variance.gather(1, index)
