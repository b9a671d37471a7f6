"""Normal noise from uniform numbers, several times faster than SciPy's quantile function."""

import math

import numpy as np
import scipy.special
from numba import njit

from mlpws.arrays import Floats
from mlpws.kernels.compiling import compiled

_CELLS = 512
_TAIL_CELLS = 8  # where a cubic is not good enough, and a table of the tail alone takes over
_SPANS = 0.5, 0.5 * _TAIL_CELLS / _CELLS, 0.5 * (_TAIL_CELLS / _CELLS) ** 2


def _cubics(span: float) -> Floats:
    """Hermite interpolation of the quantile function in cells from 0 to `span`, good to 2e-6."""
    value = scipy.special.ndtri(np.arange(_CELLS + 2).clip(min=1) * span / _CELLS)
    slope = math.sqrt(2 * math.pi) * np.exp(value**2 / 2) * span / _CELLS
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


_CUBICS = np.vstack([_cubics(span) for span in _SPANS[:2]])


@compiled()
def _lower_tail(probability: float) -> float:
    """An asymptotic guess, and Newton's method on the logarithm of the distribution function."""
    log_probability = math.log(max(probability, 1e-16))
    x = -math.sqrt(-2 * log_probability - math.log(-4 * math.pi * log_probability))
    for _ in range(2):
        mass = 0.5 * math.erfc(-x / math.sqrt(2))
        x -= (math.log(mass) - log_probability) * mass * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
    return x


@njit(inline="always", fastmath={"contract"})
def _quantile(uniform: float) -> float:
    tail = min(uniform, 1 - uniform)
    if tail < _SPANS[2]:
        return math.copysign(_lower_tail(tail), uniform - 0.5)
    place = tail * (_CELLS / _SPANS[0]) if tail >= _SPANS[1] else tail * (_CELLS / _SPANS[1]) + _CELLS + 1
    cell = np.uint32(place)
    t = place - cell
    value = _CUBICS[cell, 0] + t * (_CUBICS[cell, 1] + t * (_CUBICS[cell, 2] + t * _CUBICS[cell, 3]))
    return math.copysign(value, uniform - 0.5)


@compiled(fastmath={"contract"})
def normal_quantiles(uniform: Floats) -> Floats:
    """Of a two-dimensional array."""
    noise = np.empty(uniform.shape)
    for row in range(uniform.shape[0]):
        for column in range(uniform.shape[1]):
            noise[row, column] = _quantile(uniform[row, column])
    return noise


@compiled(fastmath={"contract"})
def shifted_quantiles(points: Floats, shifts: Floats) -> Floats:
    """Of `[particle, feature]` points moved round the unit torus by each trial's `[trial, feature]` shift."""
    noise = np.empty((len(shifts), *points.shape))
    for trial in range(len(shifts)):
        for feature in range(points.shape[1]):
            for particle in range(len(points)):
                uniform = points[particle, feature] + shifts[trial, feature]
                noise[trial, particle, feature] = _quantile(uniform - np.floor(uniform))
    return noise
