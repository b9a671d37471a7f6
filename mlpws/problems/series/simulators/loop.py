"""The controller of the benchmark `loop`."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.models.laws.gaussian import KalmanSteps, NormalValue, particles_last
from mlpws.models.laws.protocol import after


@dataclass(frozen=True)
class LoopController:
    """s_t = 0.8 s_(t-1) - feedback tanh(x_(t-1)) + 0.6 (1 + 0.5 tanh(x_(t-1))) xi_t, from s_0 = x_0 = 0."""

    feedback: float
    dimension = 1

    def start(self, past: Floats) -> "LoopState":
        return after(LoopState(self.feedback, *np.zeros((2, len(past), 1, 1))), past)


@dataclass
class LoopState:
    feedback: float
    last: Floats  # [trial, particle, 1]
    sensed: Floats  # [trial, 1, 1]

    def next_value(self) -> NormalValue:
        mean, std = 0.8 * self.last - self.feedback * self.sensed, 0.6 + 0.3 * self.sensed
        # Every trial has a spread of its own, which stands here as a step of its own.
        return NormalValue(particles_last(mean), KalmanSteps(std, 1 / std, std), np.arange(len(std)))

    def advance(self, values: Floats) -> None:
        self.last = values

    def observe_response(self, x: Floats) -> None:
        self.sensed = np.tanh(x[:, None])

    def select(self, ancestors: Integers) -> None:
        self.last = take_particles(self.last, ancestors)
