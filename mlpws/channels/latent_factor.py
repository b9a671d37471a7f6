"""Example III: the input sets the amplitude of a hidden factor that all outputs share."""

import math
from dataclasses import dataclass

import numpy as np

from mlpws.arrays import Floats, Integers, take_particles
from mlpws.channels.protocol import stepwise_log_likelihood


@dataclass(frozen=True)
class LatentFactorChannel:
    """X^i_t = loading exp(alpha S_t) Z_t + noise_std eps^i_t, where Z is a stationary unit OU process."""

    alpha: float
    loading: float
    noise_std: float
    factor_tau: float
    outputs: int

    @property
    def decay(self) -> float:
        return math.exp(-1 / self.factor_tau)

    def amplitude(self, s: Floats) -> Floats:
        return self.loading * np.exp(self.alpha * s[..., 0])

    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        return stepwise_log_likelihood(self, s, x)

    def start(self, trials: int) -> "FactorKalmanFilter":
        return FactorKalmanFilter(self, trials)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        factor = rng.standard_normal(s.shape[:2])
        for t in range(1, s.shape[1]):
            factor[:, t] = self.decay * factor[:, t - 1] + math.sqrt(1 - self.decay**2) * factor[:, t]
        noise = self.noise_std * rng.standard_normal((*s.shape[:2], self.outputs))
        return (self.amplitude(s) * factor)[..., None] + noise


class FactorKalmanFilter:
    """Each particle's prediction of Z_t. Only the outputs' average says anything about it."""

    def __init__(self, channel: LatentFactorChannel, trials: int) -> None:
        self._channel = channel
        self._mean: Floats = np.zeros((trials, 1))
        self._variance: Floats = np.ones((trials, 1))

    def step(self, s: Floats, x: Floats) -> Floats:
        channel = self._channel
        outputs, noise = channel.outputs, channel.noise_std**2
        average = x.mean(axis=-1, keepdims=True)
        scatter = np.square(x - average).sum(axis=-1, keepdims=True)
        shared = -0.5 * (scatter / noise + (outputs - 1) * math.log(noise) + outputs * math.log(2 * math.pi))

        amplitude = channel.amplitude(s)
        surprise = average - amplitude * self._mean
        spread = outputs * amplitude**2 * self._variance + noise
        posterior_mean = self._mean + outputs * amplitude * self._variance * surprise / spread
        self._mean = channel.decay * posterior_mean
        self._variance = channel.decay**2 * (self._variance * noise / spread - 1) + 1
        return shared - 0.5 * (outputs * surprise**2 / spread + np.log(spread))

    def select(self, ancestors: Integers) -> None:
        self._mean = take_particles(self._mean, ancestors)
        self._variance = take_particles(self._variance, ancestors)
