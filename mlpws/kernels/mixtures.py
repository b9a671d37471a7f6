"""Mixtures of normal distributions, and perhaps of exact values: their quantiles and their scores.

Arrays are in single precision, and have the sample on their last axis, along which every loop is vectorised.
"""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import vectorised
from mlpws.kernels.elementary import HALF, LOG_PEAK, ONE, PEAK, ZERO, clipped, exp, log, tail_ratio

WIDEST_LOG_SCALE = np.float32(7)  # the limit, either way, of ln of a component's standard deviation
_FARTHEST = np.float32(12)  # standard deviations, beyond which single precision has no tail left
_CLOSE = np.float32(1e-3)  # the share of the narrowest component's width, at which Newton's method stops
_MOST_ITERATIONS = 60  # of that method, enough for it to settle by bisection alone
_HUGE = np.float32(1e30)  # stands for infinity, which would give NaN in a difference
_NO_SHARE = np.float32(-30)  # in nats; products of smaller shares would be subnormal numbers, which are slow
_BLOCK = 128  # samples, which stay in the cache


@vectorised
def mixture_quantiles(log_weights: Floats, means: Floats, log_scales: Floats, noise: Floats) -> Floats:
    """Return each mixture's value at the same quantile as its normal `noise`. Parameters are `[component, sample]`.

    Newton's method on the logarithm of the nearer tail, kept between the components' own quantiles. Each mixture is
    mirrored so that this tail is the upper one.
    """
    components, count = means.shape
    values, parts = np.empty(count, np.float32), np.empty((3, components, _BLOCK), np.float32)
    level, value, low, high, close, wanted, mass, density = np.empty((8, _BLOCK), np.float32)
    for first in range(0, count, _BLOCK):
        size, signs = min(_BLOCK, count - first), noise[first:]
        # The wanted log mass of the tail; then a first value, and the range that holds the answer.
        for k in range(size):
            level[k] = clipped(abs(signs[k]), ZERO, _FARTHEST)
            wanted[k] = log(tail_ratio(level[k])) - HALF * level[k] * level[k]
            value[k], low[k], high[k], close[k] = ZERO, _HUGE, -_HUGE, _HUGE
        for part in range(components):
            given = log_weights[part, first:], means[part, first:], log_scales[part, first:]
            weight, centre, sharpness = parts[0, part], parts[1, part], parts[2, part]
            for k in range(size):
                weight[k], sharpness[k] = exp(given[0][k]), exp(-given[2][k])
            for k in range(size):
                centre[k] = given[1][k] if signs[k] > ZERO else -given[1][k]
            for k in range(size):
                own = centre[k] + level[k] / sharpness[k]
                low[k], high[k] = clipped(own, -_HUGE, low[k]), clipped(own, high[k], _HUGE)
                close[k] = clipped(_CLOSE / sharpness[k], ZERO, close[k])
                value[k] += weight[k] * own
        for _ in range(_MOST_ITERATIONS):
            for k in range(size):
                mass[k] = density[k] = ZERO
            for part in range(components):
                weight, centre, sharpness = parts[0, part], parts[1, part], parts[2, part]
                log_weight = log_weights[part, first:]
                for k in range(size):
                    standard = (value[k] - centre[k]) * sharpness[k]
                    height = exp(log_weight[k] - HALF * standard * standard)
                    tail = height * tail_ratio(abs(standard))
                    mass[k] += tail if standard > ZERO else weight[k] - tail
                    density[k] += height * sharpness[k]
            unsettled = np.int32(0)
            for k in range(size):
                excess, now, below, above = log(mass[k]) - wanted[k], value[k], low[k], high[k]
                below, above = now if excess > ZERO else below, above if excess > ZERO else now
                step = excess * mass[k] / (PEAK * density[k])
                # What a short step leaves is of the order of its square.
                is_short, is_inside = abs(step) < close[k], (below < now + step) & (now + step < above)
                value[k] = now + step if is_short | is_inside else HALF * (below + above)
                low[k], high[k] = below, above
                unsettled += np.int32((not is_short) & (above - below > _CLOSE * close[k]))
            if not unsettled:
                break
        found = values[first:]
        for k in range(size):
            found[k] = value[k] if signs[k] > ZERO else -value[k]
    return values


@vectorised
def _softmax(terms: Floats, size: int, log_total: Floats, total: Floats) -> None:
    """Turn the `[alternative, sample]` terms into shares, and give ln of the sum of their exponentials."""
    for k in range(size):
        log_total[k], total[k] = -_HUGE, ZERO
    for row in terms:
        for k in range(size):
            log_total[k] = clipped(row[k], log_total[k], _HUGE)
    for row in terms:
        for k in range(size):
            gap = row[k] - log_total[k]
            row[k] = exp(gap) if gap > _NO_SHARE else ZERO
            total[k] += row[k]
    for row in terms:
        for k in range(size):
            row[k] /= total[k]
    for k in range(size):
        log_total[k] += log(total[k])


@vectorised
def peaked_scores(raw: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Return the `[feature, sample]` log probabilities of a `Peaked` output, and their slopes in its raw parameters.

    Those are `[feature, parameter, sample]`, and the targets `[feature, part, sample]`. A sample's alternatives are the
    exact values and the normal components. `before` holds their log weights, and `after` those times their likelihoods.
    """
    features, parameters, count = raw.shape
    exact = targets.shape[1] - 2
    components = (parameters - exact) // 3
    log_probs, slopes = np.empty((features, count), np.float32), np.empty(raw.shape, np.float32)
    before, after = np.empty((2, exact + components, _BLOCK), np.float32)
    standards, sharpnesses = np.empty((2, components, _BLOCK), np.float32)
    smooth, log_before, total = np.empty((3, _BLOCK), np.float32)
    for feature in range(features):
        for first in range(0, count, _BLOCK):
            size = min(_BLOCK, count - first)
            surprise, log_width = targets[feature, 0, first:], targets[feature, 1, first:]
            for k in range(size):
                smooth[k] = LOG_PEAK
            for one in range(exact):
                logit, mark = raw[feature, one, first:], targets[feature, 2 + one, first:]
                prior, joint = before[one], after[one]
                for k in range(size):
                    own, term, rest = logit[k], logit[k] - log_width[k], smooth[k]
                    prior[k], joint[k] = (
                        own if mark[k] >= ZERO else -_HUGE,
                        term if mark[k] > ZERO else -_HUGE,
                    )
                    smooth[k] = -_HUGE if mark[k] > ZERO else rest
            for part in range(components):
                one = exact + part
                logit, mean = raw[feature, one, first:], raw[feature, one + components, first:]
                log_scale, prior, joint = raw[feature, one + 2 * components, first:], before[one], after[one]
                standard, sharpness = standards[part], sharpnesses[part]
                for k in range(size):
                    bounded = clipped(log_scale[k], -WIDEST_LOG_SCALE, WIDEST_LOG_SCALE)
                    prior[k], joint[k], sharpness[k] = logit[k], logit[k] - bounded, exp(-bounded)
                for k in range(size):
                    standard[k] = (surprise[k] - mean[k]) * sharpness[k]
                    joint[k] += smooth[k] - HALF * standard[k] * standard[k]
            found = log_probs[feature, first:]
            _softmax(before, size, log_before, total)
            _softmax(after, size, found, total)
            for k in range(size):
                found[k] -= log_before[k]
            for one in range(exact + components):
                slope, prior, joint = slopes[feature, one, first:], before[one], after[one]
                for k in range(size):
                    slope[k] = joint[k] - prior[k]
            for part in range(components):
                one = exact + part + components
                of_mean, of_scale = slopes[feature, one, first:], slopes[feature, one + components, first:]
                log_scale, joint = raw[feature, one + components, first:], after[exact + part]
                standard, sharpness = standards[part], sharpnesses[part]
                for k in range(size):
                    of_mean[k] = joint[k] * standard[k] * sharpness[k]
                for k in range(size):
                    pull = joint[k] * (standard[k] * standard[k] - ONE)
                    of_scale[k] = pull if abs(log_scale[k]) <= WIDEST_LOG_SCALE else ZERO
    return log_probs, slopes
