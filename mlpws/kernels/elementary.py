"""exp, ln and the normal law's tail in single precision, as plain arithmetic.

A loop that calls the C library's functions cannot be vectorised, and one that calls these can. They are good to about
1e-6. Every constant is a float32, since Numba would otherwise go over to double precision.
"""

import math
from typing import Any

import numpy as np
import scipy.special
from llvmlite import ir
from numba import njit, types

from mlpws.arrays import Floats
from mlpws.kernels.vectors import intrinsic

ZERO, HALF, ONE = np.array([0, 0.5, 1], np.float32)
# Near the smallest exponent whose result is no subnormal number, which would be very slow to multiply.
_LOWEST, _HIGHEST = np.array([-80, 80], np.float32)
_LOG2_E, _LN2, _LN2_ROUGH, _LN2_REST = np.array(
    [1 / math.log(2), math.log(2), 0.6875, math.log(2) - 0.6875], np.float32
)
_SQUEEZE = np.float32(0.25)
_ROOT_HALF_BITS, _BITS = int(np.float32(0.5**0.5).view(np.int32)), ir.IntType(32)
_built_in = njit(forceinline=True, fastmath={"contract"}, error_model="numpy")


def _fitted(function: Any, degree: int, low: float, high: float) -> tuple[Any, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=(low, high))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].astype(np.float32))


def _tail_ratio(squeezed: Floats) -> Floats:
    return np.asarray(scipy.special.erfcx((1 / squeezed - 1) / _SQUEEZE / math.sqrt(2)) / 2 / squeezed)


_EXP = _fitted(np.exp, 5, -0.35, 0.35)
_LOG = _fitted(lambda each: np.log1p(each) / each, 7, -0.3, 0.42)
_TAIL = _fitted(_tail_ratio, 8, 0.0, 1.0)


@intrinsic
def _power_of_two(_: Any, exponent: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        biased = builder.add(builder.fptosi(values[0], _BITS), _BITS(127))
        return builder.bitcast(builder.shl(biased, _BITS(23)), ir.FloatType())

    return types.float32(types.float32), emit


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    """Of the power of two that lies within a factor of sqrt(2)."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        moved = builder.sub(builder.bitcast(values[0], _BITS), _BITS(_ROOT_HALF_BITS))
        return builder.sitofp(builder.ashr(moved, _BITS(23)), ir.FloatType())

    return types.float32(types.float32), emit


@_built_in
def _polynomial(coefficients: tuple[Any, ...], value: Any) -> Any:
    total = ZERO
    for each in coefficients:
        total = total * value + each
    return total


@_built_in
def clipped(value: Any, low: Any, high: Any) -> Any:
    """NaN becomes `low`."""
    value = value if value > low else low
    return value if value < high else high


@_built_in
def exp(value: Any) -> Any:
    """It stays between e^-80 and e^80."""
    value = clipped(value, _LOWEST, _HIGHEST)
    twos = np.floor(value * _LOG2_E + HALF)
    return _polynomial(_EXP, value - twos * _LN2_ROUGH - twos * _LN2_REST) * _power_of_two(twos)


@_built_in
def log(value: Any) -> Any:
    """Of a number that `exp` can give."""
    twos = _exponent(value)
    rest = value * _power_of_two(-twos) - ONE
    return _polynomial(_LOG, rest) * rest + twos * _LN2


@_built_in
def tail_ratio(distance: Any) -> Any:
    """A standard normal law's mass beyond a `distance` of zero or more, over exp(-distance^2 / 2)."""
    squeezed = ONE / (ONE + _SQUEEZE * distance)
    return _polynomial(_TAIL, squeezed) * squeezed
