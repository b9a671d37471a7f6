"""Array types, and the gather that every particle state uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def flat_rows(ancestors: Integers, particles: int) -> Integers:
    """Turn `[trial, particle]` ancestors into rows of a state flattened to `[trial * particles, ...]`."""
    return (ancestors + particles * np.arange(len(ancestors))[:, None]).ravel()


def take_particles(state: NDArray[Any], ancestors: Integers) -> NDArray[Any]:
    """Copy each particle of a `[trial, particle, ...]` state from its ancestor."""
    trials, particles, *rest = state.shape
    rows = state.reshape(trials * particles, *rest).take(flat_rows(ancestors, particles), axis=0)
    return rows.reshape(*ancestors.shape, *rest)


def spread_indices(total: int, wanted: int) -> Integers:
    """At most `wanted` indices, evenly over `total`."""
    count = min(total, wanted)
    return np.arange(count) * total // count
