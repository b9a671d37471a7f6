"""The noise behind a path, and a quick sign that it is not normal."""

import numpy as np

from mlpws.core.arrays import Floats, standardised
from mlpws.core.policy import POLICY
from mlpws.models.laws.protocol import InputProcess, NextValue, read_along

_NEGLIGIBLE = 0.04  # of a moment in the units of `is_normal`, where it is worth under 0.001 nats a step


def innovations(process: InputProcess, paths: Floats, rng: np.random.Generator) -> Floats:
    """Return the noise from which `process` would have made these `[trial, time, feature]` paths."""

    def noise(law: NextValue, values: Floats, uniform: Floats) -> Floats:
        return law.noise_of(values, np.zeros(len(values), np.int64), uniform)

    return read_along(process, paths, noise, rng.random(paths.swapaxes(0, 1).shape).swapaxes(0, 1))


def is_normal(noise: Floats) -> bool:
    """Tell whether each feature of `[trial, time, feature]` noise has the skewness and the tails of a normal law."""
    flat = standardised(noise, (0, 1)).reshape(-1, noise.shape[2])
    # In these units, half the square of either is about what a better law could gain, in nats a step.
    moments = np.abs([(flat**2 * flat).mean(axis=0) / 6**0.5, (((flat**2) ** 2).mean(axis=0) - 3) / 24**0.5])
    return bool((moments[:, flat.any(axis=0)] < max(POLICY.sigmas / len(flat) ** 0.5, _NEGLIGIBLE)).all())


def without_outliers(noise: Floats) -> Floats:
    """Clip noise at five robust standard deviations, since a few glitches would otherwise decide every test."""
    limit = 5 * max(float(np.median(np.abs(noise))) / 0.674, 1e-3)
    return noise.clip(-limit, limit)
