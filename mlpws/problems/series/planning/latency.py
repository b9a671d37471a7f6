"""Measuring by how much a response follows its stimulus, and for how long it remembers.

Correlations, also of squares, products and single levels, propose lags out to hundreds of steps either way.
A regression on those lags and on the response's own past then decides which of them add anything.
"""

import itertools
from collections.abc import Iterator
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
    leaky_past,
    mean_ranks,
    standardised,
)
from mlpws.core.policy import POLICY
from mlpws.core.trials import Timing
from mlpws.problems.series.planning.detectors import LATENCY, NONLINEAR_LATENCY, SLOW_MEMORY
from mlpws.problems.series.planning.events import Surroundings
from mlpws.problems.series.planning.lag_regression import LagRegression, Sample
from mlpws.problems.series.planning.outliers import far_samples
from mlpws.problems.series.planning.whitening import HIGHEST_WHITE, flat_spectra, is_lopsided

# Limits on the cost.
_MOST_SIGNALS = 4  # combinations of either side's signals that the regression reads
_MOST_RESPONSES = 8  # of more, so many principal components are read
_MOST_FAR_LAGS = 48  # that are tried, besides those near the peak
_MOST_PRODUCTS = 40  # of two values of the stimulus
_LONGEST_GAP = 8  # steps between the two values of a product

_NEAR = 24  # steps to either side of the peak, all of which are tried
_MOST_STRONG_LAGS = 8  # that a timing names
_MANY_FEATURES = 16  # a stimulus with more counts as a movie
_FEW_LEVELS = 8  # up to which each level of a signal is correlated on its own
_MOST_KURTOSIS = 6  # beyond which a signal is replaced by its normal scores
_SHARE_A_LAG = 1e-3  # of the whole dependence, which a lag has to add
_ENOUGH_LAGS = 200  # to show what chance gives
_HIGHEST_LINE = 2.0  # times the usual amplitude; noise exceeds it at 2% of its frequencies
_RARE = 50  # steps for each event; with fewer, even their normal scores carry a correlation


def measure_timing(sample: Sample, shift: int | None) -> Timing:
    """Measure when the response follows the stimulus, counted from the given `shift`.

    Without one, the shift is the largest that loses nothing. A timing with no `lags` says that nothing was found.
    """
    found = None
    if LATENCY.is_on:
        found = _timing_of_correlations(sample, shift) or _timing_of_events(sample, shift)
    if found:
        LATENCY.note_use()
        return found
    if shift is None:
        shift = sample.earliest or 0
    return Timing(shift)


def _timing_of_correlations(sample: Sample, shift: int | None) -> Timing | None:
    """Return the timing that linear and nonlinear correlations show, or None."""
    x, linear_x = _signals(sample.x, sample.known, 0)
    s, linear_s = _signals(sample.s, sample.known, _MOST_PRODUCTS)
    scores = _correlations(s, x, sample)
    if sample.earliest is not None:
        scores[..., : sample.reach + sample.earliest] = 0
    linear_scores = scores[:linear_s, :linear_x]
    linear = _dependence(s[:linear_s], x[:linear_x], linear_scores, sample, _SHARE_A_LAG)
    nonlinear = None
    if NONLINEAR_LATENCY.is_on and _shows_more(scores, linear_scores):
        # A regression on nonlinear signals fits badly and finds small gains everywhere, so it is trusted less.
        nonlinear = _dependence(s, x, scores, sample, 10 * _SHARE_A_LAG)
    if nonlinear:
        NONLINEAR_LATENCY.note_use()
    found = linear.joined(nonlinear) if linear and nonlinear else linear or nonlinear
    if not found:
        return None
    shift = found.first if shift is None else shift
    span = max(found.last - shift + 1, 1)
    slow = found.regression.slow_memory(shift) if SLOW_MEMORY.is_on else 0
    if slow > span:
        SLOW_MEMORY.note_use()
    strongest = sorted([lag - shift for lag in found.lags if 0 <= lag - shift < span][:_MOST_STRONG_LAGS])
    return Timing(shift, span, max(span, slow), tuple(strongest))


def _shows_more(scores: Floats, linear_scores: Floats) -> bool:
    """Whether the correlations of all signals are strong at a lag near which the linear ones are far weaker."""
    strength = _beyond_chance(scores)
    nearby = scipy.ndimage.maximum_filter1d(_beyond_chance(linear_scores), 5)
    is_new = (np.square(scores).max(axis=(0, 1)) > 2 * nearby) & (strength > 0.05 * strength.max())
    return bool(is_new.any())


def _timing_of_events(sample: Sample, shift: int | None) -> Timing | None:
    """Return the timing that rare events in either signal show, or None. Normal scores hide them from correlations."""
    lags = _event_lags(sample.s, sample.x, sample.known)
    if not len(lags):
        # A response event says little of when it began, so only the surest lag before it counts.
        lags = -_event_lags(sample.x, sample.s, sample.known)[:1]
    earliest = -sample.reach if sample.earliest is None else sample.earliest
    lags = lags[(lags >= earliest) & (lags <= sample.reach)]
    if not len(lags):
        return None
    # A reading of several steps shows a response before it begins, which is no reason to let it lead.
    lags = lags[(np.abs(lags - lags[0]) <= _NEAR) & (lags >= min(lags[0], 0))]
    shift = int(lags.min()) if shift is None else shift
    span = max(int(lags.max()) - shift + 1, 1)
    return Timing(
        shift, span, span, tuple(sorted((lags[lags >= shift][:_MOST_STRONG_LAGS] - shift).tolist()))
    )


def _event_lags(values: Floats, other: Floats, known: Flags) -> Integers:
    """Return the lags at which `other` follows the few `values` that lie far beyond the rest."""
    is_event = np.zeros(len(known), bool)
    for column in values.T[:_MANY_FEATURES]:
        is_event[known] |= far_samples(column[known], _RARE)
    return Surroundings(other, known).linked_lags(is_event) if is_event.any() else np.zeros(0, np.int64)


def persistence(sample: Sample) -> int:
    """Return the lag at which the autocorrelation of the stimulus's first feature falls below a fifth."""
    signal = np.zeros(len(sample.known))
    signal[sample.known] = standardised(sample.s[sample.known, 0])
    covariance = scipy.fft.irfft(np.abs(scipy.fft.rfft(signal, 2 * len(signal))) ** 2)[: sample.reach + 1]
    return int(np.argmax(np.r_[covariance <= covariance[0] / 5, True]))


class _Dependence(NamedTuple):
    """The lags of the stimulus on which the response depends."""

    first: int
    last: int
    lags: list[int]  # the strongest first
    regression: LagRegression

    def joined(self, nonlinear: "_Dependence") -> "_Dependence":
        """Widen a linear dependence by a nonlinear one, which is not trusted to make the response lead."""
        first = min(self.first, max(nonlinear.first, 0))
        lags = list(dict.fromkeys(self.lags + nonlinear.lags))
        return _Dependence(first, max(self.last, nonlinear.last), lags, self.regression)


def _dependence(s: Floats, x: Floats, scores: Floats, sample: Sample, share: float) -> _Dependence | None:
    """Return which of the lags that the correlations propose hold up in a regression. None if none does.

    `scores` are the correlations of the `[signal, time]` values. A lag has to add `share` of the whole dependence.
    """
    strength = _beyond_chance(scores)
    lags = np.arange(-sample.reach, sample.reach + 1)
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
    regression = LagRegression(s, x, sample, tried, around, peak, near)
    if not regression.gain:
        return None
    # A response is taken to lead its stimulus only if that adds something.
    first = regression.last_useful(0 if -near <= peak < 0 else peak, -1, share)
    return _Dependence(
        first, regression.last_useful(max(peak, first), 1, share, first), far.tolist(), regression
    )


def _signals(values: Floats, known: Flags, most_products: int) -> tuple[Floats, int]:
    """Return `[signal, time]` functions of the values, and how many of the first are linear. Unknown steps are zero.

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
    parts = [linear]
    levels = np.unique(linear[:2000, 0])
    if len(levels) > 2 or len(np.unique(linear[:2000, -1])) > 2:
        parts.append(np.abs(linear))
    if linear.shape[1] == 1 and 3 < len(levels) <= _FEW_LEVELS:
        parts.append(linear == levels[1:-2])
    plain = sum(part.shape[1] for part in parts)
    for product in _products(linear):
        most_products -= product.shape[1]
        if most_products < 0:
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
    """Yield products of the values, the likeliest to matter first: with their own past, then with ever older values."""
    for time in (1, 8):
        yield values * leaky_past(values, time, axis=0).astype(np.float32)
    for gap, turn in itertools.product(range(_LONGEST_GAP + 1), range(values.shape[1])):
        if gap or turn:
            yield values * np.roll(values, (gap, turn), axis=(0, 1))


def _correlations(s: Floats, x: Floats, sample: Sample) -> Floats:
    """Return the `[s signal, x signal, lag]` correlations, in units of what chance gives."""
    size = scipy.fft.next_fast_len(s.shape[1] + sample.reach, real=True)
    lags = np.arange(-sample.reach, sample.reach + 1)
    overlap = scipy.fft.irfft(np.abs(scipy.fft.rfft(sample.known, size)) ** 2, size).clip(min=1)
    stimuli = _tamed(s, size).conj()
    scores = []
    for response in _tamed(x, size):
        products = scipy.fft.irfft(stimuli * response, size)
        variance = np.square(products).mean(axis=1, keepdims=True) * overlap[lags] / overlap.mean()
        scores.append(products[:, lags] / np.sqrt(variance + 1e-30))
    found = np.stack(scores, axis=1)
    if len(lags) <= _ENOUGH_LAGS:
        return found
    # What is left of a line shows at most lags, and a response at few. Normal noise has a median size of 0.674.
    usual = np.quantile(np.abs(found), 0.5, axis=2, keepdims=True) / 0.674
    return np.asarray(found / usual.clip(min=1))


def _tamed(signals: Floats, size: int) -> NDArray[Any]:
    """Return flat spectra, in which neither a line such as a hum nor a jump at a gap can decide a correlation."""
    spectra = flat_spectra(signals, size)
    white = scipy.fft.irfft(spectra / (np.abs(spectra) / _HIGHEST_LINE).clip(min=1), size)
    limit = HIGHEST_WHITE * white.std(axis=1, keepdims=True)
    return np.asarray(scipy.fft.rfft(white.clip(-limit, limit)))


def _beyond_chance(scores: Floats) -> Floats:
    """Return for each lag the excess of its squared scores, or zero where neither their sum nor any one is sure."""
    squares = np.square(scores).reshape(-1, scores.shape[2])
    distance = np.abs(np.arange(scores.shape[2]) - scores.shape[2] // 2)
    # Far lags are many and seldom true, and a false one would move the whole response.
    chance = np.where(
        distance <= _NEAR // 2, POLICY.significance / _NEAR, POLICY.significance**2 / len(distance)
    )
    count = np.count_nonzero(squares.any(axis=1)) or 1
    total = squares.sum(axis=0)
    largest = squares.max(axis=0)
    # Signals that resemble each other make the sum scatter as if they were fewer.
    low, middle = np.quantile(total, [0.16, 0.5])
    alike = max((middle - low) ** 2 / (2 * count), 1) if len(total) > _ENOUGH_LAGS else 1
    is_sure = (total / alike > scipy.special.chdtri(count / alike, chance)) | (
        largest > scipy.special.chdtri(1, chance / count)
    )
    return np.where(is_sure, np.maximum(total - count, largest), 0)


def _fewer(signals: Floats, scores: Floats) -> Floats:
    """Reduce many signals to the few combinations of them that correlate best."""
    if len(signals) <= _MOST_SIGNALS:
        return signals
    directions, sizes, _ = np.linalg.svd(scores.reshape(len(scores), -1), full_matrices=False)
    return np.asarray(directions[:, sizes > sizes[0] / 3][:, :_MOST_SIGNALS].T @ signals)
