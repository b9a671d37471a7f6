"""Exact channels of the form X_t = f(S_t) + rho X_(t-1) + noise, from x_0 = 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.signal
import scipy.special

from mlpws.arrays import Floats, Integers

Response = Callable[[Floats], Floats]


class Noise(Protocol):
    def log_prob(self, values: Floats) -> Floats: ...

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats: ...


@dataclass(frozen=True)
class GaussianNoise:
    std: float

    def log_prob(self, values: Floats) -> Floats:
        return -0.5 / self.std**2 * np.square(values) - math.log(self.std * math.sqrt(2 * math.pi))

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.std * rng.standard_normal(shape)


@dataclass(frozen=True)
class AdditiveChannel:
    response: Response
    rho: float
    noise: Noise

    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        drive = scipy.signal.lfilter([1, -self.rho], [1], x, axis=1)
        return self.noise.log_prob(drive - self.response(s)).sum(axis=-1)

    def start(self, trials: int) -> "AdditiveState":
        return AdditiveState(self)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        drive = self.response(s) + self.noise.sample(s.shape, rng)
        return scipy.signal.lfilter([1], [1, -self.rho], drive, axis=1)


class AdditiveState:
    def __init__(self, channel: AdditiveChannel) -> None:
        self._channel = channel
        self._previous: Floats = np.zeros(1)

    def step(self, s: Floats, x: Floats) -> Floats:
        channel = self._channel
        drive, self._previous = x - channel.rho * self._previous, x
        return channel.noise.log_prob(drive[:, None] - channel.response(s)).sum(axis=-1)

    def select(self, ancestors: Integers) -> None:
        """The channel remembers x alone, which all particles share."""


def logistic_response(gamma: float) -> Response:
    """Example I."""
    return lambda s: scipy.special.expit(gamma * s)


def saturating_response(alpha: float, beta: float) -> Response:
    """Example II: alpha f_beta(s), which tends to alpha s as beta tends to 0."""
    if beta == 0:
        return linear_response(alpha)
    return lambda s: alpha / kappa(beta) * scipy.special.erf(math.sqrt(math.pi) / 2 * beta * s)


def linear_response(alpha: float) -> Response:
    return lambda s: alpha * s


def kappa(beta: float) -> float:
    """The linear gain of erf(sqrt(pi) beta s / 2) for a standard normal s."""
    return beta / math.sqrt(1 + math.pi / 2 * beta**2)
