"""The named linear Gaussian inputs. Times are in steps."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats
from mlpws.models.laws.state_space import StateSpaceProcess


def autoregressive(
    coefficients: Sequence[float], noise_std: float = 1.0, zero_history: bool = False
) -> StateSpaceProcess:
    """S_t = sum_j coefficients[j] S_(t-1-j) + noise_std xi_t."""
    lags = np.reshape(coefficients or [0.0], (-1, 1, 1)).astype(float)
    return vector_autoregressive(lags, np.array([[noise_std**2]]), zero_history)


def vector_autoregressive(
    lags: Floats, noise_covariance: Floats, zero_history: bool = False
) -> StateSpaceProcess:
    """S_t = sum_j lags[j] S_(t-1-j) + N(0, noise_covariance), with `lags` as `[lag, feature, feature]`."""
    transition = companion_matrix(lags)
    observation = np.eye(lags.shape[1], len(transition))
    state_noise = observation.T @ noise_covariance @ observation
    initial = observation.T @ np.linalg.cholesky(noise_covariance) if zero_history else None
    return StateSpaceProcess(transition, state_noise, observation, initial_root=initial)


def companion_matrix(lags: Floats) -> Floats:
    """Return the transition matrix of an AR process whose state is its last values, the newest first."""
    order, dimension, _ = lags.shape
    transition = np.eye(order * dimension, k=-dimension)
    transition[:dimension] = np.hstack(list(lags))
    return transition


def ornstein_uhlenbeck_sum(taus: Sequence[float], stds: Sequence[float]) -> StateSpaceProcess:
    """The sum of independent OU processes with these correlation times and stationary deviations."""
    decay = np.exp(-1 / np.asarray(taus, dtype=float))
    return StateSpaceProcess(
        np.diag(decay), np.diag(np.square(stds) * (1 - decay**2)), np.ones((1, len(decay)))
    )


def ornstein_uhlenbeck(tau: float, std: float = 1.0) -> StateSpaceProcess:
    return ornstein_uhlenbeck_sum([tau], [std])


def arma(coefficients: Sequence[float], noise_weights: Sequence[float]) -> StateSpaceProcess:
    """S_t = sum_j coefficients[j] S_(t-1-j) + sum_j noise_weights[j] xi_(t-j): a filtered AR process."""
    size = max(len(coefficients), len(noise_weights))
    hidden = autoregressive([*coefficients, *[0.0] * (size - len(coefficients))])
    observation = np.pad(np.array(noise_weights, float), (0, size - len(noise_weights)))[None]
    return StateSpaceProcess(hidden.transition, hidden.noise_covariance, observation)


def filtered(sections: Sequence[tuple[Floats, Floats]], floor: float) -> StateSpaceProcess:
    """Unit white noise through these filters in turn, plus `floor` times its spread in white noise.

    Each section is a numerator and a denominator. Short ones keep a steep filter accurate, and the floor keeps it from
    being predicted to more digits than exist.
    """
    transition, observation = np.zeros((1, 1)), np.ones((1, 1))
    for numerator, denominator in sections:
        size = max(len(numerator), len(denominator), 2)
        b, a = (np.pad(each, (0, size - len(each))) / denominator[0] for each in (numerator, denominator))
        own = np.eye(size - 1, k=1) - np.outer(a[1:], np.eye(size - 1)[0])
        entering = np.outer(b[1:] - b[0] * a[1:], observation)
        transition = np.block([[transition, np.zeros((len(transition), size - 1))], [entering, own]])
        observation = np.hstack([b[0] * observation, np.eye(1, size - 1)])
    noise = np.diag(np.eye(len(transition))[0])
    std = StateSpaceProcess(transition, noise, observation).variance[0] ** 0.5
    return StateSpaceProcess(
        np.pad(transition, (0, 1)),
        scipy.linalg.block_diag(noise, 1),
        np.hstack([observation, [[floor * std]]]),
    )


def oscillator(frequency: float, damping: float) -> StateSpaceProcess:
    """Exact samples of s'' + 2 damping w s' + w^2 s = noise, of unit variance, with w = 2 pi frequency.

    The state is (s, s' / w), whose stationary covariance is the identity. The samples are ARMA(2,1).
    """
    transition = scipy.linalg.expm(2 * np.pi * frequency * np.array([[0, 1], [-1, -2 * damping]]))
    return StateSpaceProcess(transition, np.eye(2) - transition @ transition.T, np.eye(1, 2))


def matched_pole_oscillator(frequency: float, damping: float) -> StateSpaceProcess:
    """The AR(2) process of unit variance that has the oscillator's poles."""
    transition = oscillator(frequency, damping).transition
    process = autoregressive([np.trace(transition), -np.linalg.det(transition)])
    return process.rescaled(process.variance**-0.5)
