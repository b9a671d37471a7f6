"""Measuring by how much a response follows its stimulus, and for how long it remembers.

Correlations, also of squares, products and single levels, propose lags out to hundreds of steps either way.
A regression on those lags and on the response's own past then decides which of them add anything.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.special
from numpy.typing import NDArray

from mlpws.core.arrays import (
    Flags,
    Floats,
    Integers,
    leaky_integral,
    leaky_past,
    mean_ranks,
    spread_indices,
    standardised,
)
from mlpws.core.policy import POLICY
from mlpws.core.trials import Timing
from mlpws.models.solvers.regression import Moments
from mlpws.problems.series.planning.events import Surroundings
from mlpws.problems.series.planning.outliers import far_samples
from mlpws.problems.series.planning.whitening import flat_spectra, is_lopsided

_MOST_SIGNALS, _MOST_RESPONSES, _MANY_FEATURES, _FEW_LEVELS = 4, 8, 16, 8
_MOST_VALUES, _MOST_FAR_LAGS, _MOST_STRONG_LAGS, _NEAR = 3_000_000, 48, 8, 24
# A lag has to add these shares of the whole dependence: for itself, and for each step that it lies away.
_SHARE_A_LAG, _SHARE_A_STEP = 1e-3, 1e-4
_SLOW_SHARE, _MOST_KURTOSIS = 0.01, 6
_ENOUGH_LAGS = 200  # to show what chance gives
_HIGHEST_JUMP = 4.0  # standard deviations
_HIGHEST_LINE = 2.0  # times the usual amplitude; noise exceeds it at 2% of its frequencies
_MOST_PRODUCTS, _LONGEST_GAP = 40, 8
_RARE = 50  # steps for each event; with fewer, even their normal scores carry a correlation


@dataclass(frozen=True)
class Sample:
    """The part of a recording that may be looked at, laid out on its own clock."""

    s: Floats  # [time, feature]
    x: Floats
    known: Flags  # [time]; the other steps hold anything
    reach: int  # the longest lag to look for, either way
    run: int  # steps of an unbroken stretch
    earliest: int | None = None  # the shortest lag that may be used
    clock: Floats | None = None  # [time, feature]; what was subtracted from the two signals


def measure_timing(sample: Sample, shift: int | None) -> Timing:
    """With the given `shift`, or else with the largest that loses nothing."""
    x, linear_x = _signals(sample.x, sample.known, 0)
    s, linear_s = _signals(sample.s, sample.known, _MOST_PRODUCTS)
    scores = _correlations(s, x, sample)
    if sample.earliest is not None:
        scores[..., : sample.reach + sample.earliest] = 0
    linear = scores[:linear_s, :linear_x]
    found = _dependence(s[:linear_s], x[:linear_x], linear, sample, _SHARE_A_LAG)
    strength, nearby = _beyond_chance(scores), scipy.ndimage.maximum_filter1d(_beyond_chance(linear), 5)
    is_nonlinear = (np.square(scores).max(axis=(0, 1)) > 2 * nearby) & (strength > 0.05 * strength.max())
    # A regression on nonlinear signals fits badly and finds small gains everywhere, so it is trusted less.
    other = _dependence(s, x, scores, sample, 10 * _SHARE_A_LAG) if is_nonlinear.any() else None
    if found and other:
        first, last = min(found.first, max(other.first, 0)), max(found.last, other.last)
        found = _Dependence(first, last, list(dict.fromkeys(found.lags + other.lags)), found.regression)
    if not (found := found or other):
        return _timing_of_events(sample, shift)
    shift = found.first if shift is None else shift
    span = max(found.last - shift + 1, 1)
    strongest = sorted([lag - shift for lag in found.lags if 0 <= lag - shift < span][:_MOST_STRONG_LAGS])
    return Timing(shift, span, max(span, found.regression.slow_memory(shift)), tuple(strongest))


def _timing_of_events(sample: Sample, shift: int | None) -> Timing:
    """The timing that rare events in either signal show, which normal scores hide from the correlations."""
    # A response event says little of when it began, so only the surest lag before it counts.
    lags = _event_lags(sample.s, sample.x, sample.known)
    lags = lags if len(lags) else -_event_lags(sample.x, sample.s, sample.known)[:1]
    earliest = -sample.reach if sample.earliest is None else sample.earliest
    if not len(lags := lags[(lags >= earliest) & (lags <= sample.reach)]):
        return Timing((sample.earliest or 0) if shift is None else shift)
    # A reading of several steps shows a response before it begins, which is no reason to let it lead.
    lags = lags[(np.abs(lags - lags[0]) <= _NEAR) & (lags >= min(lags[0], 0))]
    shift = int(lags.min()) if shift is None else shift
    span = max(int(lags.max()) - shift + 1, 1)
    return Timing(
        shift, span, span, tuple(sorted((lags[lags >= shift][:_MOST_STRONG_LAGS] - shift).tolist()))
    )


def _event_lags(values: Floats, other: Floats, known: Flags) -> Integers:
    """The lags at which `other` follows the few `values` that lie far beyond the rest."""
    is_event = np.zeros(len(known), bool)
    for column in values.T[:_MANY_FEATURES]:
        is_event[known] |= far_samples(column[known], _RARE)
    return Surroundings(other, known).linked_lags(is_event) if is_event.any() else np.zeros(0, np.int64)


def persistence(sample: Sample) -> int:
    """The lag at which the autocorrelation of the first feature falls below a fifth."""
    signal = np.zeros(len(sample.known))
    signal[sample.known] = standardised(sample.s[sample.known, 0])
    covariance = scipy.fft.irfft(np.abs(scipy.fft.rfft(signal, 2 * len(signal))) ** 2)[: sample.reach + 1]
    return int(np.argmax(np.r_[covariance <= covariance[0] / 5, True]))


class _Dependence(NamedTuple):
    first: int
    last: int
    lags: list[int]  # the strongest first
    regression: "_Regression"


def _dependence(s: Floats, x: Floats, scores: Floats, sample: Sample, share: float) -> _Dependence | None:
    """A lag has to add `share` of the whole dependence."""
    strength, lags = _beyond_chance(scores), np.arange(-sample.reach, sample.reach + 1)
    if not strength.any():
        return None
    telling = scores[..., strength > 0]
    near = max(min(_NEAR, sample.run // 6, int(sample.known.sum()) // (40 * min(len(s), _MOST_SIGNALS))), 1)
    # A periodic stimulus gives many peaks, of which the nearest is the likeliest cause.
    is_peak = (strength >= 0.6 * strength.max()) & (strength == scipy.ndimage.maximum_filter1d(strength, 5))
    peak = int(min(lags[is_peak], key=abs))
    around = np.arange(peak - near, peak + near + 1)
    if sample.s.shape[1] > _MANY_FEATURES:  # as in an m-sequence, one pixel may repeat another's past
        strength[np.abs(lags - peak) > near] = 0
        telling = scores[..., strength > 0]
    far = lags[np.argsort(-strength)[: min(np.count_nonzero(strength), _MOST_FAR_LAGS)]]
    s, x = _fewer(s, telling), _fewer(x, telling.swapaxes(0, 1))
    tried = np.unique(np.r_[around, far, far - 1, far + 1])
    if sample.earliest is not None:
        tried, around = (each[each >= sample.earliest] for each in (tried, around))
    regression = _Regression(s, x, sample, tried, around, peak, near)
    if not regression.gain:
        return None
    # A response is taken to lead its stimulus only if that adds something.
    first = regression.last_useful(0 if -near <= peak < 0 else peak, -1, share)
    return _Dependence(
        first, regression.last_useful(max(peak, first), 1, share, first), far.tolist(), regression
    )


def _signals(values: Floats, known: Flags, most_products: int) -> tuple[Floats, int]:
    """`[signal, time]` functions of the values, zero where those are unknown, and how many are linear.

    Only a stimulus gets products: of a value with those before it, which is how a bent response first shows.
    """
    linear = standardised((values[known] - values[known.argmax()]).astype(np.float32))
    # A few far samples would decide every correlation, and normal scores have none.
    is_wild = is_lopsided(linear) | (((linear**2) ** 2).mean(axis=0) > _MOST_KURTOSIS)
    ranks = mean_ranks(linear[:, is_wild]) / (len(linear) + 1)
    linear[:, is_wild] = standardised(scipy.special.ndtri(ranks))
    if not most_products and linear.shape[1] > _MOST_RESPONSES:
        linear = standardised(linear @ np.linalg.eigh(linear.T @ linear)[1][:, -_MOST_RESPONSES:])
    linear = linear.clip(-8, 8)
    parts, levels = [linear], np.unique(linear[:2000, 0])
    if len(levels) > 2 or len(np.unique(linear[:2000, -1])) > 2:
        parts.append(np.abs(linear))
    if linear.shape[1] == 1 and 3 < len(levels) <= _FEW_LEVELS:
        parts.append(linear == levels[1:-2])
    plain = sum(part.shape[1] for part in parts)
    for product in _products(linear):
        if (most_products := most_products - product.shape[1]) < 0:
            break
        parts.append(product)
    signals = np.zeros((sum(part.shape[1] for part in parts), len(known)), np.float32)
    whole = standardised(np.hstack(parts))
    if whole.shape[1] > plain:
        # The products of a smooth signal are nearly one signal, which chance would then count many times.
        later = whole[:, linear.shape[1] :]
        changes = np.diff(later, axis=0).astype(float)
        root = np.linalg.cholesky(changes.T @ changes / len(changes) + 1e-5 * np.eye(later.shape[1]))
        later[:] = standardised(later @ np.linalg.inv(root).T)
    signals[:, known] = whole.T
    return signals, linear.shape[1]


def _products(values: Floats) -> Iterator[Floats]:
    """The likeliest to matter first: with each feature's own past, and then with ever older values of all features."""
    for time in (1, 8):
        yield values * leaky_past(values, time, axis=0).astype(np.float32)
    for gap, turn in itertools.product(range(_LONGEST_GAP + 1), range(values.shape[1])):
        if gap or turn:
            yield values * np.roll(values, (gap, turn), axis=(0, 1))


def _correlations(s: Floats, x: Floats, sample: Sample) -> Floats:
    """`[s signal, x signal, lag]`, in units of what chance gives."""
    size = scipy.fft.next_fast_len(s.shape[1] + sample.reach, real=True)
    lags = np.arange(-sample.reach, sample.reach + 1)
    overlap = scipy.fft.irfft(np.abs(scipy.fft.rfft(sample.known, size)) ** 2, size).clip(min=1)
    stimuli, responses, scores = _tamed(s, size).conj(), _tamed(x, size), []
    for response in responses:
        products = scipy.fft.irfft(stimuli * response, size)
        variance = np.square(products).mean(axis=1, keepdims=True) * overlap[lags] / overlap.mean()
        scores.append(products[:, lags] / np.sqrt(variance + 1e-30))
    # What is left of a line shows at most lags, and a response at few.
    usual = np.quantile(np.abs(found := np.stack(scores, axis=1)), 0.5, axis=2, keepdims=True) / 0.674
    return np.asarray(found / (usual.clip(min=1) if len(lags) > _ENOUGH_LAGS else 1))


def _tamed(signals: Floats, size: int) -> NDArray[Any]:
    """Flat spectra, in which neither a line such as a hum nor a jump at the edge of a gap can decide a correlation."""
    spectra = flat_spectra(signals, size)
    white = scipy.fft.irfft(spectra / (np.abs(spectra) / _HIGHEST_LINE).clip(min=1), size)
    limit = _HIGHEST_JUMP * white.std(axis=1, keepdims=True)
    return np.asarray(scipy.fft.rfft(white.clip(-limit, limit)))


def _beyond_chance(scores: Floats) -> Floats:
    """For each lag, the excess of its squared scores, or zero where neither their sum nor any one is sure."""
    squares, distance = (
        np.square(scores).reshape(-1, scores.shape[2]),
        np.abs(np.arange(scores.shape[2]) - scores.shape[2] // 2),
    )
    # Far lags are many and seldom true, and a false one would move the whole response.
    chance = np.where(
        distance <= _NEAR // 2, POLICY.significance / _NEAR, POLICY.significance**2 / len(distance)
    )
    total, count = squares.sum(axis=0), np.count_nonzero(squares.any(axis=1)) or 1
    largest = squares.max(axis=0)
    # Signals that resemble each other make the sum scatter as if they were fewer.
    low, middle = np.quantile(total, [0.16, 0.5])
    alike = max((middle - low) ** 2 / (2 * count), 1) if len(total) > _ENOUGH_LAGS else 1
    is_sure = (total / alike > scipy.special.chdtri(count / alike, chance)) | (
        largest > scipy.special.chdtri(1, chance / count)
    )
    return np.where(is_sure, np.maximum(total - count, largest), 0)


def _fewer(signals: Floats, scores: Floats) -> Floats:
    """Of many signals, the few combinations that correlate best."""
    if len(signals) <= _MOST_SIGNALS:
        return signals
    directions, sizes, _ = np.linalg.svd(scores.reshape(len(scores), -1), full_matrices=False)
    return np.asarray(directions[:, sizes > sizes[0] / 3][:, :_MOST_SIGNALS].T @ signals)


class _Regression:
    """Of the response on its own past and on some lags of the stimulus. Gains are in nats a step."""

    def __init__(
        self, s: Floats, x: Floats, sample: Sample, lags: Integers, around: Integers, peak: int, near: int
    ) -> None:
        self._s, self._x, self._lags, self._reach = s, x, lags, sample.reach
        history, margin = np.arange(1, min(near, 16) + 1), np.abs(lags).max() + near
        known = np.pad(sample.known, margin)
        is_whole = np.all([np.roll(known, lag) for lag in (0, *history, *around)], axis=0)
        rows = np.flatnonzero(is_whole) - margin
        self._rows = rows[spread_indices(len(rows), max(_MOST_VALUES // (len(lags) * len(s)), 5000))]
        steps = np.arange(len(sample.known))
        self._known_for = (steps - np.maximum.accumulate(np.where(sample.known, -1, steps)))[self._rows]
        given = [self._lagged(x, history)]
        if sample.clock is not None:
            # A line that was taken out of only one signal would make a copy of the other at every period.
            given.append(self._lagged(standardised(sample.clock).T, np.union1d(around, np.r_[0, history])))
        self._design = np.hstack([*given, self._lagged(s, lags), self._lagged(x, history[:1] - 1)])
        self._own, self.gain = sum(each.shape[1] for each in given), 0.0
        if len(self._rows) > 2 * self._design.shape[1]:
            self._moments = Moments.of(self._design[:, None]).centred
            gain, weights = self._gains(np.arange(len(lags))).sum(), len(lags) * len(s) * len(x)
            best = self._gains(np.argsort(np.abs(lags - peak)))[:3].sum()
            is_sure = gain > self._chance(weights) or best > self._chance(3 * len(s) * len(x), len(lags))
            self.gain = float(max(gain - weights / (2 * len(self._rows)), best)) if is_sure else 0.0

    def last_useful(self, peak: int, direction: int, share: float, first: int | None = None) -> int:
        """Going from `peak` to earlier or to later lags, and given those on the other side from `first` on."""
        order = np.arange(len(self._lags))[::direction]
        order = order if first is None else order[self._lags[order] >= first]
        lags, gains = self._lags[order], self._gains(order)
        beyond = (lags - peak) * direction > 0
        cost = 1.5 * len(self._s) * len(self._x) / len(self._rows) + share * self.gain
        worth = np.cumsum(gains[beyond] - cost) - _SHARE_A_STEP * self.gain * np.abs(lags[beyond] - peak)
        # Of many lags, one will seem useful by chance.
        least = self._chance(len(self._s) * len(self._x)) / 2
        return int(lags[beyond][worth.argmax()]) if len(worth) and worth.max() > least else peak

    def slow_memory(self, shift: int) -> int:
        """Three times the longest time over which a leaky integral of the stimulus still adds something."""
        # Only long after the last unknown step does an integral hold all that it should.
        settled = self._known_for >= np.median(self._known_for)
        times = 2 ** np.arange(3, int(min(self._reach, np.median(self._known_for) / 4)).bit_length())
        if not len(times):
            return 0

        def integrals(signals: Floats, lag: int) -> Floats:
            leaky = (leaky_integral(signals, np.exp(-1 / time)) / time**0.5 for time in times)
            return np.hstack([self._lagged(each, np.array([lag])) for each in leaky])

        given, target = np.split(self._design, [-len(self._x)], axis=1)
        design = np.hstack([given, integrals(self._x, 1), integrals(self._s, shift), target])[settled]
        if len(design) < 4 * design.shape[1]:
            return 0
        gains = Moments.of(design[:, None]).centred.nested_gains(len(self._x))
        gains = gains[-len(times) * len(self._s) :].reshape(len(times), -1).sum(axis=1)
        left, weights = gains[::-1].cumsum()[::-1], np.arange(len(times), 0, -1) * len(self._s) * len(self._x)
        matters = left > np.maximum(
            2 * scipy.special.chdtri(weights, POLICY.significance) / (2 * len(design)),
            _SLOW_SHARE * self.gain,
        )
        return 3 * int(times[matters].max(initial=0))

    def _lagged(self, signals: Floats, lags: Integers) -> Floats:
        """`[row, lag * signal]`. What lies beyond the recording counts as unknown."""
        margin = int(np.abs(lags).max(initial=0))
        padded = np.pad(signals, ((0, 0), (margin, margin)))
        found = np.empty((len(lags), len(signals), len(self._rows)), signals.dtype)
        for lag, block in zip(lags, found, strict=True):
            padded.take(self._rows + (margin - lag), axis=1, out=block, mode="clip")
        return found.reshape(len(lags) * len(signals), len(self._rows)).T

    def _gains(self, order: Integers) -> Floats:
        """Of each lag, given those before it in `order`."""
        size, targets = len(self._s), len(self._moments.mean) - len(self._x) + np.arange(len(self._x))
        columns = np.r_[: self._own, self._own + (order[:, None] * size + np.arange(size)).ravel(), targets]
        gains = self._moments.nested_gains(len(self._x), columns)
        return np.asarray(gains[self._own :].reshape(-1, size).sum(axis=1))

    def _chance(self, weights: int, tries: int = 1) -> float:
        return float(scipy.special.chdtri(weights, POLICY.significance / tries)) / (2 * len(self._rows))
