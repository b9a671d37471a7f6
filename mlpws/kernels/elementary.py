"""exp, ln, ratios of Γ and the normal law's tail in single precision, as plain arithmetic.

A loop that calls the C library's functions cannot be vectorised, and one that calls these can. They are good to about
1e-6. Every constant is a float32, since Numba would otherwise go over to double precision.
"""

import math
from typing import Any

import numpy as np
import scipy.special
from llvmlite import ir
from numba import njit, types
from numpy.typing import DTypeLike

from mlpws.core.arrays import Floats
from mlpws.kernels.vectors import intrinsic

ZERO, HALF, ONE, _TWO, _THREE, _FOUR = np.array([0, 0.5, 1, 2, 3, 4], np.float32)
_TWELFTH, _THIRTIETH = np.array([1 / 12, 1 / 30], np.float32)  # of Stirling's series
PEAK = np.float32(1 / math.sqrt(2 * math.pi))  # the highest density of a standard normal law
LOG_PEAK = np.float32(-math.log(2 * math.pi) / 2)
# The limit of an exponent, either way. Much lower ones give subnormal numbers, which are very slow to multiply.
_WIDEST_EXPONENT = np.float32(80)
_LOG2_E = np.float32(1 / math.log(2))
_LN2 = np.float32(math.log(2))
# ln 2 in two parts. The first has so few bits that its product with a whole number is exact.
_LN2_ROUGH, _LN2_REST = np.array([0.6875, math.log(2) - 0.6875], np.float32)
_SQUEEZE = np.float32(0.25)  # the normal tail is a polynomial in 1 / (1 + this times the distance)
_BITS = ir.IntType(32)
_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
# For a function that has to be built into its caller's loop, or that loop would not vectorise.
built_in = njit(forceinline=True, fastmath={"contract"}, error_model="numpy")


def fitted_polynomial(
    function: Any, degree: int, low: float, high: float, dtype: DTypeLike = np.float32
) -> tuple[Any, ...]:
    """Return the coefficients, highest power first, of a polynomial that follows `function` from `low` to `high`."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=(low, high))
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].astype(dtype))


def _tail_ratio(squeezed: Floats) -> Floats:
    return np.asarray(scipy.special.erfcx((1 / squeezed - 1) / _SQUEEZE / math.sqrt(2)) / 2 / squeezed)


_EXP = fitted_polynomial(np.exp, 5, -0.35, 0.35)
_LOG = fitted_polynomial(lambda each: np.log1p(each) / each, 7, -0.3, 0.42)
_TAIL = fitted_polynomial(_tail_ratio, 8, 0.0, 1.0)


@intrinsic
def _power_of_two(_: Any, exponent: Any) -> Any:
    """Return 2 to the power of a whole number, by writing the bits of a float."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        biased = builder.add(builder.fptosi(values[0], _BITS), _BITS(127))
        return builder.bitcast(builder.shl(biased, _BITS(23)), ir.FloatType())

    return types.float32(types.float32), emit


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    """Return the exponent of the power of two that lies within a factor of sqrt(2) of the value."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        moved = builder.sub(builder.bitcast(values[0], _BITS), _BITS(_ROOT_HALF_BITS))
        return builder.sitofp(builder.ashr(moved, _BITS(23)), ir.FloatType())

    return types.float32(types.float32), emit


@built_in
def _polynomial(coefficients: tuple[Any, ...], value: Any) -> Any:
    total = ZERO
    for each in coefficients:
        total = total * value + each
    return total


@built_in
def clipped(value: Any, low: Any, high: Any) -> Any:
    """Return the value, kept between `low` and `high`. NaN becomes `low`."""
    value = value if value > low else low
    return value if value < high else high


@built_in
def exp(value: Any) -> Any:
    """Return e to the power of the value, kept between e^-80 and e^80."""
    value = clipped(value, -_WIDEST_EXPONENT, _WIDEST_EXPONENT)
    twos = np.floor(value * _LOG2_E + HALF)
    return _polynomial(_EXP, value - twos * _LN2_ROUGH - twos * _LN2_REST) * _power_of_two(twos)


@built_in
def log(value: Any) -> Any:
    """Return the natural logarithm of a number between e^-80 and e^80."""
    twos = _exponent(value)
    rest = value * _power_of_two(-twos) - ONE
    return _polynomial(_LOG, rest) * rest + twos * _LN2


@built_in
def log1p(value: Any) -> Any:
    whole = ONE + value
    return log(whole) + (value - (whole - ONE)) / whole


@built_in
def _four_rising(start: Any) -> tuple[Any, Any]:
    """Return Γ(start + 4) / Γ(start), and the slope of its logarithm."""
    outer = start * (start + _THREE)
    product = outer * (outer + _TWO)
    return product, _TWO * (outer + ONE) * (_TWO * start + _THREE) / product


@built_in
def _stirling_rest(value: Any) -> tuple[Any, Any]:
    """Return ln Γ less its leading terms (value - 1/2) ln value - value + ln(2π) / 2, and its slope less ln value."""
    inverse = ONE / value
    cut = _THIRTIETH * inverse * inverse
    return _TWELFTH * inverse * (ONE - cut), -inverse * (HALF + _TWELFTH * inverse * (ONE - _THREE * cut))


@built_in
def log_rising(start: Any, count: Any) -> tuple[Any, Any]:
    """Return ln Γ(start + count) / Γ(start), and its slope in `start`. Each `of_` is the slope of a term."""
    # Stirling's series holds only from four steps further on, so those four are multiplied out.
    before, of_before = _four_rising(start)
    after, of_after = _four_rising(start + count)
    first, last = start + _FOUR, start + _FOUR + count
    rest, of_rest = _stirling_rest(first)
    last_rest, of_last_rest = _stirling_rest(last)
    growth = log1p(count / first)
    found = (first - HALF) * growth + count * (log(last) - ONE) + (last_rest - rest) + log(before / after)
    return found, growth + (of_last_rest - of_rest) + (of_before - of_after)


@built_in
def tail_ratio(distance: Any) -> Any:
    """Return a standard normal law's mass beyond a `distance` of zero or more, over exp(-distance^2 / 2)."""
    squeezed = ONE / (ONE + _SQUEEZE * distance)
    return _polynomial(_TAIL, squeezed) * squeezed
