"""Linear Gaussian inputs in Kalman innovations form.

The Kalman prediction of the hidden state depends only on the values seen. That makes it the right
particle state: a path can be pinned to recorded values, or continued from a recorded past.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from mlpws.arrays import Flags, Floats, Integers
from mlpws.errors import MlpwsError
from mlpws.inputs.gaussian import KalmanSteps, NormalValue, particles_last
from mlpws.kernels import state_space as kernels

_MOST_KALMAN_STEPS = 10_000


class NotStationaryError(MlpwsError):
    """The process has no stationary law."""


class StateSpaceProcess:
    """z_(t+1) = A z_t + w_t with w_t ~ N(0, Q), seen as s_t = mean + C z_t.

    z_1 has the stationary law, unless `initial_covariance` gives another.
    """

    def __init__(
        self,
        transition: Floats,
        noise_covariance: Floats,
        observation: Floats,
        mean: Floats | float = 0.0,
        initial_covariance: Floats | None = None,
    ) -> None:
        radius = spectral_radius(transition)
        if radius >= 1 - 1e-12:
            raise NotStationaryError(
                f"The input process is not stationary: it has a pole of modulus {radius:.4g}, and all must lie below 1."
            )
        self.transition = np.ascontiguousarray(transition)
        self.noise_covariance = noise_covariance
        self.observation = np.ascontiguousarray(observation)
        self.mean = np.zeros(len(observation)) + mean
        self.stationary_covariance = _stationary_covariance(transition, noise_covariance)
        self.initial_covariance = (
            self.stationary_covariance if initial_covariance is None else initial_covariance
        )

    @property
    def dimension(self) -> int:
        return len(self.observation)

    @property
    def variance(self) -> Floats:
        """The stationary variance of each feature."""
        return np.diag(self.observation @ self.stationary_covariance @ self.observation.T)

    def rescaled(self, factor: Floats | float, offset: Floats | float = 0.0) -> "StateSpaceProcess":
        """The law of `factor * s + offset`."""
        return StateSpaceProcess(
            self.transition,
            self.noise_covariance,
            np.reshape(factor, (-1, 1)) * self.observation,
            factor * self.mean + offset,
            self.initial_covariance,
        )

    def copies(self, count: int) -> "StateSpaceProcess":
        """Independent copies side by side, as features."""
        transition, noise, observation, initial = (
            np.kron(np.eye(count), matrix)
            for matrix in (self.transition, self.noise_covariance, self.observation, self.initial_covariance)
        )
        return StateSpaceProcess(transition, noise, observation, np.tile(self.mean, count), initial)

    def spectrum(self, cycles: Floats) -> Floats:
        """The first feature's two-sided power density, at frequencies in cycles a step."""
        shifted = np.exp(2j * np.pi * cycles)[:, None, None] * np.eye(len(self.transition)) - self.transition
        response = self.observation[0] @ np.linalg.inv(shifted)
        return np.einsum("fi,ij,fj->f", response, self.noise_covariance, response.conj()).real

    def start(self, past: Floats) -> "StateSpaceState":
        state = StateSpaceState(self, len(past))
        for t in range(past.shape[1]):
            state.advance(past[:, t : t + 1])
        return state

    @cached_property
    def kalman_steps(self) -> KalmanSteps:
        """The Kalman recursion until it settles; the last entry serves for all later steps."""
        roots, gains = [], []
        covariance = self.initial_covariance
        for _ in range(_MOST_KALMAN_STEPS):
            innovation = self.observation @ covariance @ self.observation.T
            roots.append(np.linalg.cholesky(innovation))
            gains.append(self.transition @ np.linalg.solve(innovation, self.observation @ covariance).T)
            carry = self.transition - gains[-1] @ self.observation
            previous, covariance = covariance, carry @ covariance @ carry.T + self.noise_covariance
            if np.abs(covariance - previous).max() <= 1e-13 * np.abs(covariance).max():
                break
        return KalmanSteps(np.array(roots), np.linalg.inv(roots), np.array(gains))


class StateSpaceState:
    def __init__(self, process: StateSpaceProcess, trials: int) -> None:
        self._process, self._steps = process, process.kalman_steps
        self._step = np.zeros(trials, np.int64)  # trials on different frame clocks drift apart
        self._everyone = np.ones(trials, bool)
        self._prediction: Floats = np.zeros((trials, len(process.transition), 1))
        self._next: NormalValue | None = None

    def next_value(self) -> NormalValue:
        if self._next is None:
            expected = kernels.expected_values(
                self._prediction, self._process.observation, self._process.mean
            )
            self._next = NormalValue(expected, self._steps, self._step)
        return self._next

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        """Only the trials that are marked in `where` move on."""
        where = self._everyone if where is None else where
        seen, expected = particles_last(values), self.next_value().expected
        self._prediction = kernels.advanced(
            self._prediction, self._process.transition, self._steps.gain, self._step, seen, expected, where
        )
        self._step, self._next = np.minimum(self._step + where, len(self._steps.gain) - 1), None

    def select(self, ancestors: Integers) -> None:
        self._prediction, self._next = kernels.selected(self._prediction, ancestors), None


def spectral_radius(transition: Floats) -> float:
    return float(np.abs(scipy.linalg.eigvals(transition)).max())


def _stationary_covariance(transition: Floats, noise_covariance: Floats) -> Floats:
    """Sum A^n Q (A^n)^T by doubling.

    A Lyapunov solver loses positive definiteness on the high-order AR fits of smooth stimuli; a sum of
    positive terms does not.
    """
    covariance, power = noise_covariance, transition
    while np.abs(power).max() > 1e-12:
        covariance = covariance + power @ covariance @ power.T
        power = power @ power
    return (covariance + covariance.T) / 2
