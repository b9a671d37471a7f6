"""Standard normal noise for all particles of a step, plain or given the pinned particle's."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.optimize
import scipy.special

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers
from mlpws.smc.streams import Streams

# Each trial's pinned slot, and the `[trial, feature]` noise that has to appear there.
Anchor = tuple[Integers, Floats]
# From the number of particles and of features, to `[trial, particle, feature]` noise.
Draws = Callable[[int, int, Anchor | None, Streams], Floats]


def independent(particles: int, dimension: int, anchor: Anchor | None, streams: Streams) -> Floats:
    """Draw each particle's noise on its own, so that the pinned particle's has no bearing on it."""
    noise = kernels.quantiles.normal_quantiles(streams.uniform(particles * dimension))
    return noise.reshape(-1, particles, dimension)


def lattice(particles: int, dimension: int, anchor: Anchor | None, streams: Streams) -> Floats:
    """Draw a Kronecker sequence under one random shift: each point is normal, and any run of them is spread evenly.

    One point fixes the shift, so the pinned particle's noise decides everyone's.
    """
    points = _kronecker(particles, dimension)
    if anchor is None:
        shift = streams.uniform(dimension)
    else:
        slot, noise = anchor
        shift = scipy.special.ndtr(noise) - points[slot]
    return kernels.quantiles.shifted_quantiles(points, shift)


@cache
def _kronecker(particles: int, dimension: int) -> Floats:
    """Return points in the unit cube: multiples of the powers of the generalised golden ratio, modulo 1."""
    ratio = scipy.optimize.brentq(lambda r: r ** (dimension + 1) - r - 1, 1, 2, xtol=1e-15)
    return np.outer(np.arange(particles), ratio ** -np.arange(1.0, dimension + 1)) % 1


DRAWS: dict[str, Draws] = {"independent": independent, "lattice": lattice}
