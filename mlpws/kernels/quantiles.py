"""Normal noise from uniform numbers, many times faster than SciPy's quantile function."""

import math

import numpy as np
import scipy.special
from numba import njit

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import compiled

_TAIL = 2e-3  # beyond which the polynomial is not good enough
_DEGREE = 14
_compiled = compiled(fastmath={"contract"}, error_model="numpy")


def _fitted_polynomial() -> tuple[float, ...]:
    """The quantile over u - 1/2, in powers of (4u(1 - u))^(1/4), which tames its ends. Good to 1e-6."""
    least = (4 * _TAIL * (1 - _TAIL)) ** 0.25

    def ratio(root: Floats) -> Floats:
        centred = np.sqrt(1 - root**4) / 2
        return scipy.special.ndtri(0.5 + centred) / centred

    series = np.polynomial.Chebyshev.interpolate(ratio, _DEGREE, domain=(least, 1))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1])


_POLYNOMIAL = _fitted_polynomial()


@compiled()
def _lower_tail(probability: float) -> float:
    """An asymptotic guess, and Newton's method on the logarithm of the distribution function."""
    log_probability = math.log(max(probability, 1e-16))
    x = -math.sqrt(-2 * log_probability - math.log(-4 * math.pi * log_probability))
    for _ in range(2):
        mass = 0.5 * math.erfc(-x / math.sqrt(2))
        x -= (math.log(mass) - log_probability) * mass * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
    return x


@njit(inline="always")
def _fill(uniform: Floats, noise: Floats) -> None:
    """Two passes over one-dimensional arrays, so that the first has no branch and vectorises."""
    for k in range(len(uniform)):
        root, ratio = math.sqrt(math.sqrt(4 * uniform[k] * (1 - uniform[k]))), 0.0
        for power in range(_DEGREE + 1):
            ratio = ratio * root + _POLYNOMIAL[power]
        noise[k] = ratio * (uniform[k] - 0.5)
    for k in range(len(uniform)):
        if abs(uniform[k] - 0.5) > 0.5 - _TAIL:
            noise[k] = math.copysign(_lower_tail(min(uniform[k], 1 - uniform[k])), uniform[k] - 0.5)


@_compiled
def normal_quantiles(uniform: Floats) -> Floats:
    """Of a two-dimensional array."""
    noise = np.empty(uniform.shape)
    for row in range(len(uniform)):
        _fill(uniform[row], noise[row])
    return noise


@_compiled
def shifted_quantiles(points: Floats, shifts: Floats) -> Floats:
    """Of `[particle, feature]` points moved round the unit torus by each trial's `[trial, feature]` shift."""
    noise, uniform = np.empty((len(shifts), points.size)), np.empty(points.shape)
    for trial in range(len(shifts)):
        for feature in range(points.shape[1]):
            for particle in range(len(points)):
                moved = points[particle, feature] + shifts[trial, feature]
                uniform[particle, feature] = moved - np.floor(moved)
        _fill(uniform.reshape(-1), noise[trial])
    return noise.reshape(len(shifts), *points.shape)
