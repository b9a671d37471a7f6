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
Draws = Callable[[int, int, Anchor | None, Streams], Floats]


def independent(particles: int, dimension: int, anchor: Anchor | None, streams: Streams) -> Floats:
    noise = kernels.quantiles.normal_quantiles(streams.uniform(particles * dimension))
    return noise.reshape(-1, particles, dimension)


def lattice(particles: int, dimension: int, anchor: Anchor | None, streams: Streams) -> Floats:
    """A Kronecker sequence under one random shift: each point is normal, and any run of them is spread evenly.

    One point fixes the shift, so the pinned particle's noise decides everyone's.
    """
    points = _kronecker(particles, dimension)
    shift = (
        streams.uniform(dimension) if anchor is None else scipy.special.ndtr(anchor[1]) - points[anchor[0]]
    )
    return kernels.quantiles.shifted_quantiles(points, shift)


@cache
def _kronecker(particles: int, dimension: int) -> Floats:
    """Multiples of the powers of the generalised golden ratio."""
    ratio = scipy.optimize.brentq(lambda r: r ** (dimension + 1) - r - 1, 1, 2, xtol=1e-15)
    return np.outer(np.arange(particles), ratio ** -np.arange(1.0, dimension + 1)) % 1


DRAWS: dict[str, Draws] = {"independent": independent, "lattice": lattice}
