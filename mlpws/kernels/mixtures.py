"""Mixtures of normal distributions, as rising maps to and from standard normal noise."""

import math

import numpy as np
from numba import njit

from mlpws.arrays import Floats
from mlpws.kernels.compiling import compiled

_ROOT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)


@njit(inline="always")
def _tail(weights: Floats, means: Floats, scales: Floats, value: float, side: float) -> tuple[float, float]:
    """The mass beyond `value` on that side, and the density there."""
    mass = density = 0.0
    for part in range(len(weights)):
        standard = side * (value - means[part]) / scales[part]
        mass += 0.5 * weights[part] * math.erfc(standard * _ROOT_HALF)
        density += weights[part] * math.exp(-0.5 * standard * standard) / scales[part]
    return mass, density * _PEAK


@compiled()
def mixture_quantiles(weights: Floats, means: Floats, scales: Floats, noise: Floats) -> Floats:
    """For each row of `[row, component]` parameters, the value at the same quantile as its noise.

    Newton's method on the logarithm of the nearer tail, kept between the components' own quantiles.
    """
    values = np.empty(len(noise))
    for row in range(len(noise)):
        level = min(max(noise[row], -30.0), 30.0)
        side = 1.0 if level > 0 else -1.0
        wanted = 0.5 * math.erfc(side * level * _ROOT_HALF)
        low, high, value, narrowest = np.inf, -np.inf, 0.0, np.inf
        for part in range(weights.shape[1]):
            own = means[row, part] + scales[row, part] * level
            low, high, narrowest = min(low, own), max(high, own), min(narrowest, scales[row, part])
            value += weights[row, part] * own
        for _ in range(80):
            mass, density = _tail(weights[row], means[row], scales[row], value, side)
            if (mass > wanted) == (side > 0):
                low = value
            else:
                high = value
            step = side * math.log(mass / wanted) * mass / density if mass > 0 and density > 0 else np.inf
            if abs(step) < 1e-3 * narrowest:  # what is left is of the order of its square
                value += step
                break
            value = value + step if low < value + step < high else 0.5 * (low + high)
        values[row] = value
    return values
