"""The few directions of a stimulus with many features, such as a movie, on which a response depends.

A channel that reads only those gives a bound on the information in the whole stimulus, at a fraction of the work.
"""

import numpy as np

from mlpws.core.arrays import Floats, standardised
from mlpws.core.trials import Split, Trials

_MOST_DIRECTIONS = 8
_MOST_RESPONSES = 32  # principal components of a response with many columns
_MOST_LAGS = 24
_MOST_VALUES = 10_000_000  # of the training stimulus
_BEYOND_CHANCE = 1.15  # times the size of the strongest direction that the responses of other trials give
_LEAST_SHARE = 0.05  # of what the best direction tells, under which another is dropped
# The thresholds to try, in squared standard errors, under which a feature's weight is set to zero.
_CUTS = (0.0, 0.5, 1.0, 2.0, 4.0)


def find_projection(split: Split) -> Floats:
    """Return the `[feature, direction]` weights along which the response follows the stimulus's mean or variance.

    The validation trials choose how many of the weights are set to zero.
    """
    features = split.train.s.shape[2]
    train = split.train[: 2 + _MOST_VALUES // split.train.s[0].size]
    lags = min(max(split.timing.lags, 4), _MOST_LAGS, train.s.shape[1] // 2 or 1)
    mean, std = train.s.mean(axis=(0, 1)), train.s.std(axis=(0, 1))
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    s, held_out = (((part.s - mean) * scale).astype(np.float32) for part in (train, split.validation))
    x, x_held_out = _responses(train, split.validation)
    flat = s.reshape(-1, features)
    variances, axes = np.linalg.eigh((flat.T @ flat).astype(float) / len(flat))
    # The ridge keeps faint directions of a correlated movie from being blown up into noise.
    whitening = axes / np.sqrt(variances.clip(min=0) + 0.05) @ axes.T

    found = [
        _linear(s, x, lags, whitening),
        *(_quadratic(s, x, lag, whitening) for lag in split.timing.strongest[:2] if lag < s.shape[1]),
    ]
    sized = np.hstack(found)
    directions, sizes, _ = np.linalg.svd(sized, full_matrices=False)
    count = max(int((sizes > _BEYOND_CHANCE).sum()), 1)
    count = min(count, _MOST_DIRECTIONS)
    weights = whitening @ (directions * sizes)[:, :count]
    # Most features lie outside a receptive field, so the typical one shows what chance gives.
    energy = np.square(weights).sum(axis=1) / np.square(whitening).sum(axis=1)
    shrunk = [
        weights * (1 - cut * np.median(energy) / energy.clip(min=1e-300)).clip(min=0)[:, None]
        for cut in _CUTS
    ]
    options = [_orthonormal(each, variances, axes) for each in shrunk if each.any()]
    told = [_dependence(held_out @ each, x_held_out, lags) for each in options]
    best = int(np.argmax([each.sum() for each in told]))
    return scale[:, None] * options[best][:, told[best] >= _LEAST_SHARE * told[best].max()]


def _responses(train: Trials, validation: Trials) -> tuple[Floats, Floats]:
    """Return the main principal components of both parts' responses, with unit variance."""
    flat = train.x.reshape(-1, train.x.shape[2])
    mean, std = flat.mean(axis=0), flat.std(axis=0).clip(min=1e-300)
    variances, axes = np.linalg.eigh(standardised(flat).T @ standardised(flat) / len(flat))
    kept = (variances > 1e-6) & (np.arange(len(variances)) >= len(variances) - _MOST_RESPONSES)
    one, other = (
        ((part.x - mean) / std @ axes[:, kept] / np.sqrt(variances[kept])) for part in (train, validation)
    )
    return one.astype(np.float32), other.astype(np.float32)


def _averages(s: Floats, x: Floats, lags: int) -> Floats:
    """Return `[feature, lag * response]` sums of the stimulus before each step, weighted by the response."""
    later = np.concatenate([np.pad(x[:, lag:], ((0, 0), (0, lag), (0, 0))) for lag in range(lags)], axis=2)
    return s.reshape(-1, s.shape[2]).T @ later.reshape(-1, later.shape[2])


def _linear(s: Floats, x: Floats, lags: int, whitening: Floats) -> Floats:
    """Return the whitened response-triggered averages, in units of the most that other trials' responses give."""
    true, false = (whitening @ _averages(s, each, lags) for each in (x, np.roll(x, len(x) // 2, axis=0)))
    return np.asarray(true / np.linalg.norm(false, 2))


def _quadratic(s: Floats, x: Floats, lag: int, whitening: Floats) -> Floats:
    """Return the directions whose variance goes with the response, as for a complex cell, in the units of `_linear`."""
    before = s[:, : s.shape[1] - lag].reshape(-1, s.shape[2])
    true, false = (
        whitening @ (before.T @ (before * each[:, lag:, -1].reshape(-1, 1))) @ whitening
        for each in (x, np.roll(x, len(x) // 2, axis=0))
    )
    sizes, directions = np.linalg.eigh(true / np.linalg.norm(false, 2))
    return np.asarray((directions * sizes)[:, np.abs(sizes) > _BEYOND_CHANCE])


def _orthonormal(weights: Floats, variances: Floats, axes: Floats) -> Floats:
    """Make each direction uncorrelated with those before it, and of unit variance."""
    triangle = np.linalg.qr(np.sqrt(variances.clip(min=0))[:, None] * axes.T @ weights, "r")
    whole = weights @ np.linalg.pinv(triangle, 1e-6)
    return np.asarray(whole[:, np.abs(np.diagonal(triangle)) > 1e-6 * np.abs(triangle).max()])


def _dependence(projected: Floats, x: Floats, lags: int) -> Floats:
    """Return for each direction the sum of its squared correlations with the responses, and those of its size."""
    signals = standardised(
        np.concatenate([projected, np.abs(projected)], axis=2).reshape(-1, 2 * projected.shape[2])
    )
    return np.asarray(
        np.square(_averages(signals.reshape(*x.shape[:2], -1), x, lags))
        .reshape(2, projected.shape[2], -1)
        .sum(axis=(0, 2))
    )
