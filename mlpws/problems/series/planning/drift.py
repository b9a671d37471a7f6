"""Measuring a latency that changes in the course of a recording, as it does between two clocks.

Each training window has its own correlation of the two signals. All show one shape, each at an offset of its own, and
the offsets form a path that seldom moves. Shape and path are fitted in turn. The latency counts as drifting only if a
path through every other window predicts the remaining ones better than a steady latency does.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from mlpws.core.arrays import Floats, Integers, spread_indices, standardised
from mlpws.core.policy import POLICY
from mlpws.problems.series.planning.tracks import Track
from mlpws.problems.series.planning.whitening import HIGHEST_WHITE, POWER_FLOOR

# Limits on the cost.
_MOST_VALUES = 2_000_000  # that are read
_MOST_WINDOWS = 400
_MOST_RESPONSES = 4  # of more, so many principal components are read
_MOST_PAIRS = 4  # of a stimulus and a response, whose correlations are kept
_MOST_OFFSET = 256  # steps, either way

_FEWEST_WINDOWS = 8  # so that each half has a few
_FEWEST_STEPS = 8  # of a window, so that it has a few lags either way
_STEP_COST = 2.0  # nats for each step by which the path moves, as if one window in seven moved
_JUMP_COST = 12.0  # nats for a jump of any size, which are odds of 1 in 10^5
_SECTIONS = 6  # parts of the recording, of which the clearest gives the first shape
_ROUNDS = 3  # of fitting the path and the shape in turn


class Drift(NamedTuple):
    """What the windows of one fold show of their latency."""

    track: Track  # of the lag at which the response is strongest
    is_clear: bool  # it predicts held-out windows better than a steady latency
    is_too_far: bool  # it comes within a tenth of the longest lag that was tried


def measure_drift(s: Floats, x: Floats, samples: Integers, earliest: int | None) -> Drift | None:
    """Measure the drift in `[window, time, feature]` values that are centred on these `samples`.

    Correlations at offsets before the `earliest` are not read. Returns None if the windows show no dependence.
    """
    most = min(_MOST_VALUES // (s[0].size + x[0].size), _MOST_WINDOWS)
    rows = np.argsort(samples)[spread_indices(len(samples), most)]
    if len(rows) < _FEWEST_WINDOWS or s.shape[1] < _FEWEST_STEPS:
        return None
    samples = samples[rows]
    reach = min((s.shape[1] - 1) // 2, _MOST_OFFSET)
    scores = _correlations(s[rows], x[rows], reach)
    if earliest is not None:
        scores[..., : max(reach + earliest, 0)] = 0
    path, shape = _fitted(scores)
    if not shape.any():
        return None
    is_clear = bool(np.ptp(path)) and _beats_steady(scores, samples)
    lags = path + np.square(shape).sum(axis=0).argmax() - reach
    track = Track.through(samples, lags, _fractions(scores, path, shape))
    return Drift(track, is_clear, bool(np.abs(lags).max() >= 0.9 * reach))


def _correlations(s: Floats, x: Floats, reach: int) -> Floats:
    """Return the `[window, pair, lag]` correlations of the strongest pairs, in units of what chance gives."""
    s, x = standardised(s, (0, 1)), standardised(x, (0, 1))
    if x.shape[2] > _MOST_RESPONSES:
        flat = x.reshape(-1, x.shape[2])
        x = x @ np.linalg.eigh(flat.T @ flat)[1][:, -_MOST_RESPONSES:]
    # Its size shows a response that is the same for either sign of the stimulus.
    stimuli, responses = _whitened(np.concatenate([s, np.abs(s)], axis=2)).conj(), _whitened(x)
    lags = np.arange(-reach, reach + 1)
    found = []
    for column in range(responses.shape[1]):
        products = scipy.fft.irfft(stimuli * responses[:, [column]], s.shape[1])
        found.append(products[..., lags] / (products.std(axis=(0, 2), keepdims=True) + 1e-30))
    scores = np.concatenate(found, axis=1)
    strength = np.square(_sections(scores)).max(axis=2).sum(axis=0)
    return scores[:, np.argsort(-strength)[:_MOST_PAIRS]]


def _whitened(values: Floats) -> Floats:
    """Return flattened `[window, feature, frequency]` spectra. A taper keeps the windows' edges from correlating."""
    span = values.shape[1]
    edge = np.minimum(np.arange(span) + 0.5, span - 0.5 - np.arange(span))
    taper = np.sin(np.pi / 2 * np.minimum(10 * edge / span, 1)) ** 2
    centred = (values - values.mean(axis=1, keepdims=True)).swapaxes(1, 2)
    spectra = scipy.fft.rfft((centred * taper).astype(np.float32))
    power = np.square(np.abs(spectra)).mean(axis=0)
    power += POWER_FLOOR * power.mean(axis=1, keepdims=True) + 1e-30
    white = scipy.fft.irfft(spectra / np.sqrt(power), span)
    limit = HIGHEST_WHITE * white.std(axis=(0, 2), keepdims=True)
    return np.asarray(scipy.fft.rfft(white.clip(-limit, limit)))


def _sections(scores: Floats) -> Floats:
    """Return the mean `[pair, lag]` correlation in each of a few parts of the recording."""
    return np.array([each.mean(axis=0) for each in np.array_split(scores, min(_SECTIONS, len(scores)))])


def _denoised(mean: Floats, windows: float) -> Floats:
    """Shrink a `mean` over so many `windows` to zero wherever three neighbouring lags are within chance."""
    power = scipy.ndimage.uniform_filter1d(windows * np.square(mean), 3)
    return np.asarray(mean * (1 - POLICY.sigmas / power.clip(min=POLICY.sigmas)))


def _shape(scores: Floats, path: Integers) -> Floats:
    """Return the `[pair, lag]` correlation that all windows share, if each lies at its offset on this `path`."""
    return _denoised(_undone(scores, path).mean(axis=0), len(scores))


def _undone(scores: Floats, path: Integers) -> Floats:
    """Return each window's correlations, moved back by its offset."""
    lags = (np.arange(scores.shape[2]) + path[:, None]) % scores.shape[2]
    return np.take_along_axis(scores, lags[:, None], axis=2)


def _matches(scores: Floats, path: Integers, shape: Floats) -> Floats:
    """Return the inner product of each window's correlations with the `shape`, at that window's offset."""
    return np.asarray((_undone(scores, path) * shape).sum(axis=(1, 2)))


def _nats(scores: Floats, path: Integers, shape: Floats) -> float:
    """Return the log likelihood of this `shape` at these offsets, over that of no dependence."""
    return float(_matches(scores, path, shape).sum() - len(scores) * np.square(shape).sum() / 2)


def _excess_scatter(matches: Floats, shape: Floats) -> float:
    """Return the factor by which windows differ more than normal noise makes them, as they do if events are sparse."""
    return max(float(np.square(np.diff(matches)).mean() / (2 * np.square(shape).sum() + 1e-30)), 1.0)


def _fitted(scores: Floats) -> tuple[Integers, Floats]:
    """Return the best path of offsets, and its `[pair, lag]` shape.

    The first shape is that of the clearest section, which a weak response needs, or of the clearest window, which a
    fast drift needs. The likelier fit wins.
    """
    windows = max(len(scores) / _SECTIONS, 1)
    fits = []
    for shapes in (_denoised(_sections(scores), windows), _denoised(scores, 1)):
        path, shape = _refined(scores, shapes[np.square(shapes).sum(axis=(1, 2)).argmax()])
        costs = np.minimum(_STEP_COST * np.abs(np.diff(path)), _JUMP_COST).sum()
        fits.append((len(scores) * np.square(shape).sum() / 2 - costs, path, shape))
    return max(fits, key=lambda each: each[0])[1:]


def _refined(scores: Floats, shape: Floats) -> tuple[Integers, Floats]:
    """Fit the path and the shape in turn, from this first `shape`."""
    spectra = scipy.fft.rfft(scores)
    scatter = 1.0
    for _ in range(_ROUNDS):
        # Offsets are counted such that the shape's peak may lie at any lag.
        peak = int(np.square(shape).sum(axis=0).argmax())
        matches = scipy.fft.irfft((spectra * scipy.fft.rfft(shape).conj()).sum(axis=1), scores.shape[2])
        path = _best_path(np.roll(matches, peak, axis=1) / scatter) - peak
        shape = _shape(scores, path)
        if not np.ptp(path):
            break
        scatter = _excess_scatter(_matches(scores, path, shape), shape)
    return path, shape


def _best_path(nats: Floats) -> Integers:
    """Return the column of each row that gives most `nats` in all, less the cost of the moves (Viterbi's algorithm)."""
    ramp = _STEP_COST * np.arange(nats.shape[1])
    totals = nats.astype(float)
    for before, row in itertools.pairwise(totals):
        rising = np.maximum.accumulate(before + ramp) - ramp
        falling = np.maximum.accumulate((before - ramp)[::-1])[::-1] + ramp
        row += np.maximum(np.maximum(rising, falling), before.max() - _JUMP_COST)
    path = [totals[-1].argmax()]
    for row in totals[-2::-1]:
        path.append((row - np.minimum(np.abs(ramp - ramp[path[-1]]), _JUMP_COST)).argmax())
    return np.array(path[::-1])


def _beats_steady(scores: Floats, samples: Integers) -> bool:
    """Whether each half of the windows is likelier by the other half's path than at one latency."""
    gain, total, variance = 0.0, 0.0, 0.0
    for seen, unseen in ((np.s_[::2], np.s_[1::2]), (np.s_[1::2], np.s_[::2])):
        path, shape = _fitted(scores[seen])
        held_out = scores[unseen]
        guess = np.round(np.interp(samples[unseen], samples[seen], path)).astype(int)
        usual = int(np.median(guess))
        followed = _nats(held_out, guess, shape)
        # The path's own shape competes too, or a response that only waxes and wanes could win by its size.
        rivals = (_shape(scores[seen], np.zeros_like(path)), 0), (shape, usual)
        steady = max(_nats(held_out, np.full_like(guess, offset), each) for each, offset in rivals)
        scatter = _excess_scatter(_matches(held_out, guess, shape), shape)
        gain += (followed - steady) / scatter
        total += followed / scatter
        # What the gain would scatter by if the windows at other offsets held only noise.
        moves = np.array([np.roll(shape, each - usual, axis=1) - shape for each in guess])
        variance += np.square(moves / scatter).sum()
    # A wrong model is that many nats likelier than the right one at most as often as the significance level says.
    least = max(-np.log(POLICY.significance), POLICY.sigmas * np.sqrt(variance), POLICY.negligible * total)
    return bool(min(gain, total) > least)


def _fractions(scores: Floats, path: Integers, shape: Floats) -> Floats:
    """Return the share of a step by which each window's best match lies beyond its offset, from a parabola."""
    before, middle, after = (_matches(scores, path + move, shape) for move in (-1, 0, 1))
    bends = np.maximum(2 * middle - before - after, np.abs(after - before)) + 1e-30
    return np.asarray((after - before) / (2 * bends))
