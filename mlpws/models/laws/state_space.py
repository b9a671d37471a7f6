"""Linear Gaussian inputs in Kalman innovations form.

The Kalman prediction of the hidden state depends only on the values seen. That makes it the right
particle state: a path can be pinned to recorded values, or continued from a recorded past.
"""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers, triangular_root
from mlpws.core.errors import MlpwsError
from mlpws.models.laws.gaussian import KalmanSteps, NormalValue, particles_last
from mlpws.models.laws.protocol import after, where_moved

_MOST_KALMAN_STEPS = 10_000  # after which the recursion counts as settled
_MOST_DENSE = 32  # components of a state, up to which a dense product is the quicker


class NotStationaryError(MlpwsError):
    """The process has no stationary law."""


class StateSpaceProcess:
    """z_(t+1) = A z_t + w_t with w_t ~ N(0, Q), seen as s_t = mean + C z_t.

    z_1 has the stationary law, unless `initial_root` gives a square root of another covariance.
    """

    def __init__(
        self,
        transition: Floats,
        noise_covariance: Floats,
        observation: Floats,
        mean: Floats | float = 0.0,
        initial_root: Floats | None = None,
        stationary_root: Floats | None = None,
    ) -> None:
        if stationary_root is None and (radius := spectral_radius(transition)) >= 1 - 1e-12:
            raise NotStationaryError(
                f"The input process is not stationary: it has a pole of modulus {radius:.4g}, and all must lie below 1."
            )
        self.transition = np.ascontiguousarray(transition)
        self.noise_covariance = noise_covariance
        self.observation = np.ascontiguousarray(observation)
        self.mean = np.zeros(len(observation)) + mean
        self.stationary_root = (
            _summed(transition, noise_covariance) if stationary_root is None else stationary_root
        )
        self.initial_root = self.stationary_root if initial_root is None else initial_root

    @property
    def dimension(self) -> int:
        return len(self.observation)

    @property
    def state_size(self) -> int:
        return len(self.transition)

    def dynamics(self, step: int) -> tuple[Floats, Floats]:
        """Return the observation and transition matrices, which are the same at every step."""
        return self.observation, self.transition

    @property
    def variance(self) -> Floats:
        """The stationary variance of each feature."""
        return np.square(self.observation @ self.stationary_root).sum(axis=1)

    def rescaled(self, factor: Floats | float, offset: Floats | float = 0.0) -> "StateSpaceProcess":
        """Return the law of `factor * s + offset`."""
        return StateSpaceProcess(
            self.transition,
            self.noise_covariance,
            np.reshape(factor, (-1, 1)) * self.observation,
            factor * self.mean + offset,
            self.initial_root,
            self.stationary_root,
        )

    def copies(self, count: int) -> "StateSpaceProcess":
        """Return the law of so many independent copies side by side, as features."""
        matrices = (
            self.transition,
            self.noise_covariance,
            self.observation,
            self.initial_root,
            self.stationary_root,
        )
        transition, noise, observation, initial, stationary = (
            np.kron(np.eye(count), each) for each in matrices
        )
        return StateSpaceProcess(
            transition, noise, observation, np.tile(self.mean, count), initial, stationary
        )

    def spectrum(self, cycles: Floats) -> Floats:
        """Return the first feature's two-sided power density, at frequencies in cycles a step."""
        shifted = np.exp(2j * np.pi * cycles)[:, None, None] * np.eye(len(self.transition)) - self.transition
        response = self.observation[0] @ np.linalg.inv(shifted)
        return np.einsum("fi,ij,fj->f", response, self.noise_covariance, response.conj()).real

    def start(self, past: Floats) -> "StateSpaceState":
        return after(StateSpaceState(self, len(past)), past)

    def at_every_step(self, paths: Floats) -> NormalValue:
        """Run the Kalman filter along whole paths, and return all its predictions as one distribution."""
        trials, length, _ = paths.shape
        gains = self.kalman_steps.gain
        centred = np.ascontiguousarray((paths - self.mean).transpose(1, 2, 0))
        transition = self.sparse_transition[0] if self.state_size > _MOST_DENSE else self.transition
        steps = np.arange(length).clip(max=len(gains) - 1)
        expected = np.empty(centred.shape)
        state: Floats = np.zeros((self.state_size, trials))
        for step, values, mean in zip(steps, centred, expected, strict=True):
            state = transition @ state + gains[step] @ (values - np.matmul(self.observation, state, out=mean))
        flat = (expected.transpose(2, 0, 1) + self.mean).reshape(-1, self.dimension, 1)
        return NormalValue(flat, self.kalman_steps, np.tile(steps, trials))

    @cached_property
    def sparse_transition(self) -> tuple[scipy.sparse.csr_array, Integers]:
        """The transition as a sparse matrix, and the `[entry, 2]` places of its entries."""
        places = np.ascontiguousarray(np.argwhere(self.transition))
        return scipy.sparse.csr_array(self.transition, dtype=float), places

    @cached_property
    def kalman_steps(self) -> KalmanSteps:
        """The Kalman recursion until it settles; the last entry serves for all later steps."""
        size, roots, gains = self.dimension, [], []
        # In square roots, since the covariance of a smooth input spans more digits than a float has.
        noise, spread = _root_of(self.noise_covariance), self.initial_root
        noise = np.pad(noise[:, noise.any(axis=0)], ((size, 0), (0, 0)))
        both = np.vstack([self.observation, self.transition])
        for _ in range(_MOST_KALMAN_STEPS):
            joint = triangular_root(np.hstack([both @ spread, noise]))
            roots.append(joint[:size, :size])
            gains.append(np.linalg.solve(roots[-1].T, joint[size:, :size].T).T)
            previous, spread = spread @ spread.T, joint[size:, size:]
            if np.abs(spread @ spread.T - previous).max() <= 1e-13 * np.abs(previous).max():
                break
        return KalmanSteps(np.array(roots), np.linalg.inv(roots), np.array(gains))


class StateSpaceState:
    """Each particle's Kalman prediction of the hidden state.

    The kernels work along the particles. One particle needs none, so a run without a filter compiles nothing.
    """

    def __init__(self, process: StateSpaceProcess, trials: int) -> None:
        self._process, self._steps = process, process.kalman_steps
        self._step = np.zeros(trials, np.int64)  # trials on different frame clocks drift apart
        self._everyone = np.ones(trials, bool)
        self._prediction: Floats = np.zeros((trials, len(process.transition), 1))
        self._next: NormalValue | None = None

    @property
    def prediction(self) -> Floats:
        """The predicted hidden state of each trial's first particle."""
        return self._prediction[..., 0]

    def next_value(self) -> NormalValue:
        if self._next is None:
            process = self._process
            expected = (
                (process.observation @ self._prediction + process.mean[:, None])
                if self._prediction.shape[2] == 1
                else kernels.state_space.expected_values(self._prediction, process.observation, process.mean)
            )
            self._next = NormalValue(expected, self._steps, self._step)
        return self._next

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        seen, expected = particles_last(values), self.next_value().expected
        sparse, places = self._process.sparse_transition
        gains = self._steps.gain
        moves = self._everyone if where is None else where
        if self._prediction.shape[2] == 1:
            gain = gains[self._step[0] if where is None and not np.ptp(self._step) else self._step]
            moved = (sparse @ self.prediction.T).T[..., None] + gain @ (seen - expected)
            self._prediction = np.ascontiguousarray(where_moved(where, moved, self._prediction))
        else:
            self._prediction = kernels.state_space.advanced(
                self._prediction, places, sparse.data, gains, self._step, seen, expected, moves
            )
        self._step, self._next = np.minimum(self._step + moves, len(gains) - 1), None

    def select(self, ancestors: Integers) -> None:
        self._prediction, self._next = kernels.state_space.selected(self._prediction, ancestors), None


def spectral_radius(transition: Floats) -> float:
    return float(np.abs(scipy.linalg.eigvals(transition)).max())


def _summed(transition: Floats, noise_covariance: Floats) -> Floats:
    """Return a root of the sum of A^n Q (A^n)^T, by doubling. A Lyapunov solver fails on smooth stimuli."""
    root, power = _root_of(noise_covariance), transition
    while np.abs(power).max() > 1e-12:
        root, power = triangular_root(np.hstack([root, power @ root])), power @ power
    return root


def _root_of(covariance: Floats) -> Floats:
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(min=0))
