"""Normal noise from uniform numbers, many times faster than SciPy's quantile function."""

import math

import numpy as np
import scipy.special
from numba import njit

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import compiled, vectorised
from mlpws.kernels.elementary import fitted_polynomial

_TAIL = 2e-3  # the probability at either end, within which the polynomial is not good enough
_DEGREE = 14  # at which it is good to 1e-6


def _quantile_ratio(root: Floats) -> Floats:
    """Return the quantile of u over u - 1/2, as a function of (4u(1 - u))^(1/4), which tames its ends."""
    centred = np.sqrt(1 - root**4) / 2
    return scipy.special.ndtri(0.5 + centred) / centred


_POLYNOMIAL = fitted_polynomial(_quantile_ratio, _DEGREE, (4 * _TAIL * (1 - _TAIL)) ** 0.25, 1, np.float64)


@compiled()
def _lower_tail(probability: float) -> float:
    """Return a far quantile, from an asymptotic guess and Newton's method on ln of the distribution function."""
    log_probability = math.log(max(probability, 1e-16))
    x = -math.sqrt(-2 * log_probability - math.log(-4 * math.pi * log_probability))
    for _ in range(2):
        mass = 0.5 * math.erfc(-x / math.sqrt(2))
        x -= (math.log(mass) - log_probability) * mass * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
    return x


@njit(inline="always")
def _fill(uniform: Floats, noise: Floats) -> None:
    """Fill `noise` with the quantiles of `uniform`. The tails get a second pass, so that the first vectorises."""
    for k in range(len(uniform)):
        root, ratio = math.sqrt(math.sqrt(4 * uniform[k] * (1 - uniform[k]))), 0.0
        for power in range(_DEGREE + 1):
            ratio = ratio * root + _POLYNOMIAL[power]
        noise[k] = ratio * (uniform[k] - 0.5)
    for k in range(len(uniform)):
        if abs(uniform[k] - 0.5) > 0.5 - _TAIL:
            noise[k] = math.copysign(_lower_tail(min(uniform[k], 1 - uniform[k])), uniform[k] - 0.5)


@vectorised
def normal_quantiles(uniform: Floats) -> Floats:
    """Return the standard normal quantiles of a two-dimensional array of probabilities."""
    noise = np.empty(uniform.shape)
    for row in range(len(uniform)):
        _fill(uniform[row], noise[row])
    return noise


@vectorised
def shifted_quantiles(points: Floats, shifts: Floats) -> Floats:
    """Return the quantiles of `[particle, feature]` points, moved modulo 1 by each `[trial, feature]` shift."""
    noise, uniform = np.empty((len(shifts), points.size)), np.empty(points.shape)
    for trial in range(len(shifts)):
        for feature in range(points.shape[1]):
            for particle in range(len(points)):
                moved = points[particle, feature] + shifts[trial, feature]
                uniform[particle, feature] = moved - np.floor(moved)
        _fill(uniform.reshape(-1), noise[trial])
    return noise.reshape(len(shifts), *points.shape)
