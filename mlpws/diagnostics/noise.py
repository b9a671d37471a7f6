"""Quick signs that noise is not what a Gaussian law says: independent and normal.

A departure counts when it is both beyond chance and large enough to matter.
"""

import itertools

import numpy as np

from mlpws.arrays import Floats, standardised
from mlpws.models.laws.protocol import InputProcess, predictions

_SIGMAS, _NEGLIGIBLE = 3.5, 0.04


def innovations(process: InputProcess, paths: Floats, rng: np.random.Generator) -> Floats:
    """The noise from which `process` would have made these `[trial, time, feature]` paths."""
    only = np.zeros(len(paths), np.int64)
    steps = predictions(process, paths)
    return np.stack(
        [law.noise_of(values[:, 0], only, rng.random(paths[:, 0].shape)) for law, values in steps], 1
    )


def is_normal(noise: Floats) -> bool:
    """Whether each feature of `[trial, time, feature]` noise has the skewness and the tails of a normal law."""
    flat = standardised(noise, (0, 1)).reshape(-1, noise.shape[2])
    # In these units, half the square of either is about what a better law could gain, in nats a step.
    moments = np.abs([(flat**3).mean(axis=0) / 6**0.5, ((flat**4).mean(axis=0) - 3) / 24**0.5])
    return bool((moments[:, flat.any(axis=0)] < _least(len(flat))).all())


def is_white_noise(noise: Floats, paths: Floats) -> bool:
    """Whether the innovations of these paths are normal, with a mean and size that nothing recent foretells."""
    if not is_normal(noise):
        return False
    own, values = standardised(noise, (0, 1)), standardised(paths, (0, 1))
    signs = [np.abs(own), values, np.square(values), values * np.roll(values, 1, axis=1)]
    for lag, sign, target in itertools.product((1, 2, 4, 8), signs, (own, np.abs(own))):
        if lag < noise.shape[1] - 1:
            products = standardised(sign[:, :-lag], (0, 1)) * standardised(target[:, lag:], (0, 1))
            if np.abs(products.mean(axis=(0, 1))).max() > _least(products[..., 0].size):
                return False
    return True


def without_outliers(noise: Floats) -> Floats:
    """A few glitches would otherwise decide every test."""
    limit = 5 * max(float(np.median(np.abs(noise))) / 0.674, 1e-3)
    return noise.clip(-limit, limit)


def _least(count: int) -> float:
    return max(_SIGMAS / count**0.5, _NEGLIGIBLE)
