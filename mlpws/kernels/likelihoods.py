"""The log probabilities of the outputs whose columns are independent, each with its slopes, in one pass.

They follow the formulas in `models/outputs`, which torch runs as dozens of passes over the samples. Raw parameters and
slopes are `[kind, column, sample]`, values and log probabilities `[column, sample]`, all in single precision.
`marks` holds five constants for each column: its lowest, its highest and its commonest value, half of its step, and ln
of its unit. A name that begins with `of_` is a slope: `of_odds` is that of the log probability in `odds`.
"""

from typing import Any

import numpy as np
from numba import njit

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import vectorised
from mlpws.kernels.elementary import (
    HALF,
    LOG_PEAK,
    ONE,
    PEAK,
    ZERO,
    built_in,
    clipped,
    exp,
    log,
    log1p,
    log_rising,
    tail_ratio,
)

_HUGE = np.float32(1e18)  # its square is still finite
_TINY = np.float32(1e-6)  # the share by which values may differ through rounding alone
_ENDLESS = np.float32(np.inf)
_FARTHEST = np.float32(30)  # standard deviations, at which the end of an interval is cut
_OPEN_END = np.float32(40)  # standard deviations, which stand for an infinite end
# The limits of raw parameters, which have to be those of the formulas in `models/outputs`.
_LOG_LIMIT = np.float32(15)  # of the logarithm of a mean or a scale
_TAILS = tuple(np.array([-3, 4, 1.5], np.float32))  # Johnson's tail: the least, the most, and its offset
_DEGREES = tuple(np.array([-2.3, 3.5, 2.5], np.float32))  # Student's: the least, the most, and a factor
_SHAPES = tuple(np.array([-5, 4], np.float32))  # the negative binomial's shape: the least and the most

# A block's rows lie at fixed places in one array, so that the compiler sees that they do not overlap, and vectorises.
# The rows are the raw parameters, the value, the log probability, and the slopes.
_BLOCK = 64  # samples
_KINDS = 5  # of raw parameter, at most
_VALUE, _LOG_PROB, _SLOPES = (_BLOCK * row for row in (_KINDS, _KINDS + 1, _KINDS + 2))
Scores = tuple[Any, Any, Any, Any, Any, Any]  # the log probability, and a slope for each kind of parameter


@njit(inline="always")
def _for_all(
    score: Any, raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats
) -> None:
    """Fill `log_probs` and `slopes` by the function `score` of one sample. `slopes` may have no kinds.

    A parameter or a value that is not finite gives NaN.
    """
    block = np.zeros(_SLOPES + _KINDS * _BLOCK, np.float32)
    for column in range(len(values)):
        own = marks[0, column], marks[1, column], marks[2, column], marks[3, column], marks[4, column]
        for first in range(0, values.shape[1], _BLOCK):
            size = min(_BLOCK, values.shape[1] - first)
            for kind in range(len(raw)):
                _copy(
                    raw, (kind * len(values) + column) * values.shape[1] + first, block, kind * _BLOCK, size
                )
            _copy(values, column * values.shape[1] + first, block, _VALUE, size)
            for k in range(_BLOCK):
                a, b, c = block[k], block[k + _BLOCK], block[k + 2 * _BLOCK]
                d, e, value = block[k + 3 * _BLOCK], block[k + 4 * _BLOCK], block[k + _VALUE]
                found = score((a, b, c, d, e), value, own)
                # Zero times anything that is not finite is NaN, which the clipping in `score` would have hidden.
                block[k + _LOG_PROB] = found[0] + ZERO * (a + b + c + d + e + value)
                block[k + _SLOPES], block[k + _SLOPES + _BLOCK] = found[1], found[2]
                block[k + _SLOPES + 2 * _BLOCK], block[k + _SLOPES + 3 * _BLOCK] = found[3], found[4]
                block[k + _SLOPES + 4 * _BLOCK] = found[5]
            _copy(block, _LOG_PROB, log_probs, column * values.shape[1] + first, size)
            for kind in range(len(slopes)):
                place = (kind * len(values) + column) * values.shape[1] + first
                _copy(block, _SLOPES + kind * _BLOCK, slopes, place, size)


@built_in
def _copy(source: Floats, start: int, target: Floats, place: int, size: int) -> None:
    for k in range(size):
        target.flat[np.uint64(place + k)] = source.flat[np.uint64(start + k)]


@built_in
def _if_within(slope: Any, parameter: Any, low: Any, high: Any) -> Any:
    """Return the slope, or zero if the parameter was clamped to these limits."""
    return slope if (low <= parameter) & (parameter <= high) else ZERO


@built_in
def _softplus(value: Any) -> tuple[Any, Any]:
    """Return ln(1 + e^value), and its slope."""
    small = exp(-abs(value))
    return (value if value > ZERO else ZERO) + log1p(small), (ONE if value > ZERO else small) / (ONE + small)


@built_in
def _bernoulli(raw: Any, value: Any, marks: Any) -> Scores:
    total, chance = _softplus(raw[0])
    return value * raw[0] - total, value - chance, ZERO, ZERO, ZERO, ZERO


@built_in
def _log_factorial(count: Any) -> Any:
    """Return ln(count!). It is infinite for a count under zero, unless only rounding has put it there."""
    return log_rising(ONE, clipped(count, ZERO, _HUGE))[0] if count > -HALF else _ENDLESS


@built_in
def _poisson(raw: Any, value: Any, marks: Any) -> Scores:
    log_mean = clipped(raw[0], -_HUGE, _LOG_LIMIT)
    mean = exp(log_mean)
    slope = _if_within(value - mean, raw[0], -_HUGE, _LOG_LIMIT)
    return value * log_mean - mean - _log_factorial(value), slope, ZERO, ZERO, ZERO, ZERO


@built_in
def _negative_binomial(raw: Any, value: Any, marks: Any) -> Scores:
    log_shape = clipped(raw[1], _SHAPES[0], _SHAPES[1]) + ONE
    shape = exp(log_shape)
    odds = clipped(raw[0], -_HUGE, _LOG_LIMIT) - log_shape
    rising, growth = log_rising(shape, clipped(value, ZERO, _HUGE))
    total, share = _softplus(odds)
    of_odds = value - (value + shape) * share
    return (
        rising - _log_factorial(value) + value * odds - (value + shape) * total,
        _if_within(of_odds, raw[0], -_HUGE, _LOG_LIMIT),
        _if_within(shape * (growth - total) - of_odds, raw[1], _SHAPES[0], _SHAPES[1]),
        ZERO,
        ZERO,
        ZERO,
    )


@built_in
def _student(raw: Any, value: Any, marks: Any) -> Scores:
    log_scale = clipped(raw[1], -_LOG_LIMIT, _LOG_LIMIT)
    half = _DEGREES[2] * exp(clipped(raw[2], _DEGREES[0], _DEGREES[1]))  # of the degrees of freedom
    sharpness = exp(-log_scale)
    standard = clipped((value - raw[0]) * sharpness, -_HUGE, _HUGE)
    excess = HALF * standard * standard / half
    rising, growth = log_rising(half, HALF)
    fall = log1p(excess)
    power = half + HALF
    pull = power * standard / (half + HALF * standard * standard)
    return (
        rising - HALF * log(half) + LOG_PEAK - log_scale - power * fall,
        pull * sharpness,
        _if_within(pull * standard - ONE, raw[1], -_LOG_LIMIT, _LOG_LIMIT),
        _if_within(half * (growth - fall) + HALF * (pull * standard - ONE), raw[2], _DEGREES[0], _DEGREES[1]),
        ZERO,
        ZERO,
    )


@built_in
def _asinh(value: Any) -> tuple[Any, Any]:
    """Return the inverse hyperbolic sine of the value, and the root of 1 + value^2."""
    root = np.sqrt(ONE + value * value)
    size = log(abs(value) + root)
    return size if value > ZERO else -size, root


@built_in
def _standard(raw: Any, value: Any) -> tuple[Scores, Scores]:
    """Return the standard normal number behind a value of Johnson's S_U law, and ln of its slope in that value.

    Each comes with its slopes in the raw parameters, which are the location, the scale, the tail and the skew.
    """
    log_scale, skew = clipped(raw[1], -_LOG_LIMIT, _LOG_LIMIT), clipped(raw[3], -_HUGE, _HUGE)
    tail = exp(clipped(raw[2], _TAILS[0], _TAILS[1]) - _TAILS[2])
    gain = tail * exp(-log_scale)
    moved = clipped(gain * (value - raw[0]), -_HUGE, _HUGE)
    angle, root = _asinh(moved + skew)
    skew_angle, stretch = _asinh(skew)
    width, narrowing = ONE / tail, ONE / root
    standard, steepness = (angle - skew_angle) * stretch * width, stretch * width * narrowing
    leaning, bending = skew / (stretch * stretch), (moved + skew) * narrowing * narrowing
    return (
        standard,
        -steepness * gain,
        -steepness * moved,
        steepness * moved - standard,
        steepness - width + standard * leaning,
        ZERO,
    ), (
        log(stretch * narrowing) - log_scale,
        bending * gain,
        bending * moved - ONE,
        -bending * moved,
        leaning - bending,
        ZERO,
    )


@built_in
def _chained(raw: Any, log_prob: Any, one: Scores, of_one: Any, other: Scores, of_other: Any) -> Scores:
    """Return the scores of a log probability that depends on Johnson's parameters through two terms.

    `of_one` and `of_other` are its slopes in those terms.
    """
    return (
        log_prob,
        of_one * one[1] + of_other * other[1],
        _if_within(of_one * one[2] + of_other * other[2], raw[1], -_LOG_LIMIT, _LOG_LIMIT),
        _if_within(of_one * one[3] + of_other * other[3], raw[2], _TAILS[0], _TAILS[1]),
        of_one * one[4] + of_other * other[4],
        ZERO,
    )


@built_in
def _log_mass(lower: Any, upper: Any, is_lowest: Any, is_highest: Any) -> tuple[Any, Any, Any]:
    """Return ln of a standard normal law's mass between two ends, and its slopes in them.

    The interval is mirrored into the lower tail, where small masses keep their digits.
    """
    low = -_OPEN_END if is_lowest else clipped(lower, -_FARTHEST, _FARTHEST)
    high = _OPEN_END if is_highest else clipped(upper, -_FARTHEST, _FARTHEST)
    is_mirrored = low + high > ZERO
    near, far = -low if is_mirrored else high, -high if is_mirrored else low
    # Heights and masses are relative to the highest point of the interval, so that they cannot underflow.
    top = near if near < ZERO else ZERO
    near_height, far_height = exp(HALF * (top - near) * (top + near)), exp(HALF * (top - far) * (top + far))
    beyond = tail_ratio(abs(near)) * near_height
    below = beyond if near < ZERO else ONE - beyond
    mass = below - tail_ratio(abs(far)) * far_height
    is_resolved = mass > _TINY * below
    mass = mass if is_resolved else _TINY * below
    of_near, of_far = PEAK * near_height / mass, -PEAK * far_height / mass
    of_near, of_far = (of_near, of_far) if is_resolved else (_TINY * of_near, ZERO)
    return (
        log(mass) - HALF * top * top,
        (-of_near if is_mirrored else of_far) if low == lower else ZERO,
        (-of_far if is_mirrored else of_near) if high == upper else ZERO,
    )


@built_in
def _skewed(raw: Any, value: Any, marks: Any) -> Scores:
    standard, slope = _standard(raw, value)
    log_prob = slope[0] - HALF * standard[0] * standard[0] + LOG_PEAK
    return _chained(raw, log_prob, standard, -standard[0], slope, ONE)


@built_in
def _discretised(raw: Any, value: Any, marks: Any) -> Scores:
    low, high, _, half, log_unit = marks
    lower, upper = _standard(raw, value - half)[0], _standard(raw, value + half)[0]
    close = half + _TINY * abs(value)
    log_mass, of_lower, of_upper = _log_mass(lower[0], upper[0], value <= low + close, value >= high - close)
    return _chained(raw, log_mass + log_unit, lower, of_lower, upper, of_upper)


@built_in
def _censored(raw: Any, value: Any, marks: Any) -> Scores:
    low, high, _, _, log_unit = marks
    standard, slope = _standard(raw, value)
    close = _TINY * abs(value)
    is_low, is_high = value <= low + close, value >= high - close
    log_mass, of_lower, of_upper = _log_mass(standard[0], standard[0], is_low, not is_low)
    is_piled = is_low | is_high
    smooth = slope[0] - HALF * standard[0] * standard[0] + LOG_PEAK
    of_end = of_upper if is_low else of_lower
    of_standard = of_end if is_piled else -standard[0]
    log_prob = log_mass + log_unit if is_piled else smooth
    return _chained(raw, log_prob, standard, of_standard, slope, ZERO if is_piled else ONE)


@built_in
def _inflated(raw: Any, value: Any, marks: Any) -> Scores:
    _, _, commonest, _, log_unit = marks
    smooth = _skewed(raw, value, marks)
    total, chance = _softplus(raw[4])
    if abs(value - commonest) <= _TINY * abs(value):
        return raw[4] + log_unit - total, ZERO, ZERO, ZERO, ZERO, ONE - chance
    return smooth[0] - total, smooth[1], smooth[2], smooth[3], smooth[4], -chance


# One kernel each, so that a run compiles only those that it needs.
@vectorised
def bernoulli(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_bernoulli, raw, values, marks, log_probs, slopes)


@vectorised
def poisson(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_poisson, raw, values, marks, log_probs, slopes)


@vectorised
def negative_binomial(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_negative_binomial, raw, values, marks, log_probs, slopes)


@vectorised
def student(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_student, raw, values, marks, log_probs, slopes)


@vectorised
def skewed(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_skewed, raw, values, marks, log_probs, slopes)


@vectorised
def discretised(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_discretised, raw, values, marks, log_probs, slopes)


@vectorised
def censored(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_censored, raw, values, marks, log_probs, slopes)


@vectorised
def inflated(raw: Floats, values: Floats, marks: Floats, log_probs: Floats, slopes: Floats) -> None:
    _for_all(_inflated, raw, values, marks, log_probs, slopes)
