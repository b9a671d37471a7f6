"""Kalman predictions for many particles, which lie on the last axis.

A state is `[trial, component, particle]`. Each trial takes its matrices from row `step[trial]` of the tables.
The loops are written out, since Numba takes seconds to compile an assignment to a slice.
"""

import numpy as np
from numba import njit

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.kernels.compiling import compiled

_compiled = compiled(fastmath={"contract"})


@njit(inline="always")
def _add_product(matrix: Floats, source: Floats, target: Floats) -> None:
    """Add matrix @ source to the target. Most of these matrices are mostly zero."""
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            weight = matrix[row, column]
            if weight != 0:
                for particle in range(source.shape[1]):
                    target[row, particle] += weight * source[column, particle]


@_compiled
def expected_values(state: Floats, observation: Floats, mean: Floats) -> Floats:
    """Return mean + observation @ state, as `[trial, feature, particle]`."""
    expected = np.empty((len(state), len(mean), state.shape[2]))
    for trial in range(len(state)):
        for feature in range(len(mean)):
            for particle in range(state.shape[2]):
                expected[trial, feature, particle] = mean[feature]
        _add_product(observation, state[trial], expected[trial])
    return expected


@_compiled
def shifted(expected: Floats, roots: Floats, step: Integers, noise: Floats) -> Floats:
    """Return expected + root @ noise, where all but the root are `[trial, feature, particle]`."""
    values = expected.copy()
    for trial in range(len(values)):
        _add_product(roots[step[trial]], noise[trial], values[trial])
    return values


@_compiled
def advanced(
    state: Floats,
    places: Integers,
    entries: Floats,
    gains: Floats,
    step: Integers,
    values: Floats,
    expected: Floats,
    where: Flags,
) -> Floats:
    """Return transition @ state + gain @ (values - expected) for the trials marked in `where`; the others stay.

    The transition matrix comes as the `[entry, 2]` places and the values of its entries that are not zero.
    """
    trials, size, particles = state.shape
    features = values.shape[1]
    new, surprise = np.zeros((trials, size, particles)), np.empty((features, particles))
    for trial in range(trials):
        target = new[trial]
        if where[trial]:
            for feature in range(features):
                for particle in range(particles):
                    surprise[feature, particle] = (
                        values[trial, feature, particle] - expected[trial, feature, particle]
                    )
            for entry in range(len(entries)):
                row, source, weight = target[places[entry, 0]], state[trial, places[entry, 1]], entries[entry]
                for particle in range(particles):
                    row[particle] += weight * source[particle]
            _add_product(gains[step[trial]], surprise, target)
        else:
            for component in range(size):
                for particle in range(particles):
                    target[component, particle] = state[trial, component, particle]
    return new


@_compiled
def selected(state: Floats, ancestors: Integers) -> Floats:
    """Return the states of each trial's `ancestors`."""
    new = np.empty((len(state), state.shape[1], ancestors.shape[1]), state.dtype)
    for trial in range(len(state)):
        for component in range(state.shape[1]):
            source, target, picks = state[trial, component], new[trial, component], ancestors[trial]
            for particle in range(len(picks)):
                target[particle] = source[np.uint64(picks[particle])]
    return new
