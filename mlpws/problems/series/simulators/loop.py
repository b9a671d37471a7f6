"""The benchmark `loop`: a controller that answers the response, and the channel that it drives."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.core.trials import Trials
from mlpws.models.laws.gaussian import KalmanSteps, NormalValue, particles_last
from mlpws.models.laws.protocol import after
from mlpws.problems.series.simulators.additive import (
    AdditiveChannel,
    GaussianNoise,
    centred_logistic_response,
)


@dataclass(frozen=True)
class LoopController:
    """The law s_t = 0.8 s_(t-1) - feedback tanh(x_(t-1)) + 0.6 (1 + 0.5 tanh(x_(t-1))) xi_t, from s_0 = x_0 = 0."""

    feedback: float
    dimension = 1

    def start(self, past: Floats) -> "LoopState":
        return after(LoopState(self.feedback, *np.zeros((2, len(past), 1, 1))), past)


@dataclass
class LoopState:
    """Each particle's last input, and what the controller has sensed of its trial's last response."""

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


def loop_channel(gamma: float) -> AdditiveChannel:
    """Return the channel x_t = tanh(gamma s_t / 2) + 0.5 x_(t-1) + 0.3 eta_t."""
    return AdditiveChannel(centred_logistic_response(gamma), 0.5, GaussianNoise(0.3))


def simulate_loop(
    controller: LoopController, channel: AdditiveChannel, count: int, length: int, rng: np.random.Generator
) -> Trials:
    """Draw `count` trials step by step, since each input answers the response before it."""
    s, x = np.zeros((2, count, length, controller.dimension))
    state = controller.start(s[:, :0])
    for t in range(length):
        values = state.next_value().draw(rng.standard_normal((count, 1, controller.dimension)))
        s[:, t] = values[:, 0]
        x[:, t] = channel.sample(values, rng)[:, 0]
        if t:
            x[:, t] += channel.rho * x[:, t - 1]
        state.advance(values)
        state.observe_response(x[:, t])
    return Trials(s, x, np.arange(count))
