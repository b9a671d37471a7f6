"""Exact channels of the form X_t = f(S_t) + rho X_(t-1) + noise, from x_0 = 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mlpws.core.arrays import Floats, Integers, leaky_integral
from mlpws.models.channels.linear_form import LinearForm
from mlpws.models.channels.protocol import TensorChannel

Response = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Gain:
    """A linear response. It is a class, so that a channel can tell that it has a linear form."""

    factor: float

    def __call__(self, s: Tensor) -> Tensor:
        return self.factor * s


@dataclass(frozen=True)
class GaussianNoise:
    std: float

    def log_prob(self, values: Tensor) -> Tensor:
        peak = values.new_tensor(-math.log(self.std * math.sqrt(2 * math.pi)))
        return torch.addcmul(peak, values, values, value=-0.5 / self.std**2)

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.std * rng.standard_normal(shape)


@dataclass(frozen=True)
class BimodalNoise:
    """Gaussian noise, plus a jump that comes with some probability."""

    narrow: GaussianNoise
    jump: float
    jump_probability: float

    def log_prob(self, values: Tensor) -> Tensor:
        return torch.logaddexp(
            self.narrow.log_prob(values) + math.log1p(-self.jump_probability),
            self.narrow.log_prob(values - self.jump) + math.log(self.jump_probability),
        )

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.narrow.sample(shape, rng) + self.jump * (rng.random(shape) < self.jump_probability)


@dataclass(frozen=True)
class AdditiveChannel(TensorChannel):
    """The channel X_t = response(S_t) + rho X_(t-1) + noise."""

    response: Response
    rho: float
    noise: GaussianNoise | BimodalNoise

    def tensor_log_likelihood(self, s: Tensor, x: Tensor) -> Tensor:
        drive = x - self.rho * functional.pad(x[:, :-1], (0, 0, 1, 0))
        return self.noise.log_prob(drive - self.response(s)).sum(-1)

    def linear_form(self, inputs: int) -> LinearForm | None:
        """Return the channel as a Kalman filter reads it, or None unless it is linear with Gaussian noise."""
        if not (isinstance(self.response, Gain) and isinstance(self.noise, GaussianNoise)):
            return None
        gain = self.response.factor
        return LinearForm(
            gain * np.eye(inputs)[None],
            self.noise.std * np.eye(inputs),
            lambda s, x: x - self.rho * np.pad(x[:, :-1], ((0, 0), (1, 0), (0, 0))) - gain * s,
        )

    def start(self, trials: int) -> "AdditiveState":
        return AdditiveState(self)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        drive = self.response(torch.from_numpy(s)).numpy() + self.noise.sample(s.shape, rng)
        return np.ascontiguousarray(leaky_integral(drive, self.rho, axis=1))


class AdditiveState:
    def __init__(self, channel: AdditiveChannel) -> None:
        self._channel = channel
        self._previous: Floats = np.zeros(1)

    def step(self, s: Floats, x: Floats) -> Floats:
        channel = self._channel
        drive = torch.from_numpy((x - channel.rho * self._previous)[:, None])
        self._previous = x
        log_probs = channel.noise.log_prob(drive - channel.response(torch.from_numpy(s))).numpy()
        return log_probs[..., 0] if log_probs.shape[2] == 1 else log_probs.sum(axis=2)

    def select(self, ancestors: Integers) -> None:
        """The channel remembers x alone, which all particles share."""


def logistic_response(gamma: float) -> Response:
    """Return the response of the paper's Example I."""
    return lambda s: torch.sigmoid(gamma * s)


def centred_logistic_response(gamma: float) -> Response:
    """Return the response of the closed loop."""
    return lambda s: torch.tanh(gamma / 2 * s)


def saturating_response(alpha: float, beta: float) -> Response:
    """Return the response of Example II: alpha f_beta(s), which tends to alpha s as beta tends to 0."""
    if beta == 0:
        return linear_response(alpha)
    return lambda s: alpha / kappa(beta) * torch.erf(math.sqrt(math.pi) / 2 * beta * s)


def linear_response(alpha: float) -> Response:
    return Gain(alpha)


def kappa(beta: float) -> float:
    """Return the linear gain of erf(sqrt(pi) beta s / 2) for a standard normal s."""
    return beta / math.sqrt(1 + math.pi / 2 * beta**2)
