"""A twisted filter's arithmetic for each particle. Misfits are `[trial, row, particle]`."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import compiled

# Reordered sums vectorise.
_compiled = compiled(fastmath={"contract", "reassoc"})


@_compiled
def window_products(responses: Floats, first: int, weights: Floats, constant: Floats) -> Floats:
    """Return constant + weights @ each trial's flattened responses from `first` on, as `[trial, row]`.

    Unlike with BLAS, no trial's rounding depends on another.
    """
    products = np.empty((len(responses), len(weights)))
    for trial in range(len(responses)):
        window = responses[trial, first : first + weights.shape[1]]
        for row in range(len(weights)):
            total = constant[row]
            for k in range(len(window)):
                total += weights[row, k] * window[k]
            products[trial, row] = total
    return products


@_compiled
def pulls(misfits: Floats, on_present: Floats) -> Floats:
    """Return the gradient of -|misfits + on_present @ value|^2 / 2 at zero, as `[trial, feature, particle]`."""
    trials, rows, particles = misfits.shape
    gradients = np.zeros((trials, on_present.shape[1], particles))
    for trial in range(trials):
        for feature in range(on_present.shape[1]):
            target = gradients[trial, feature]
            for row in range(rows):
                weight, source = on_present[row, feature], misfits[trial, row]
                for particle in range(particles):
                    target[particle] -= weight * source[particle]
    return gradients


@_compiled
def log_twists(misfits: Floats, on_present: Floats, values: Floats, first_row: int) -> Floats:
    """Return -|misfits + on_present @ value|^2 / 2 from `first_row` on, for `[trial, feature, particle]` values."""
    trials, rows, particles = misfits.shape
    twists, misfit = np.zeros((trials, particles)), np.empty(particles)
    for trial in range(trials):
        target = twists[trial]
        for row in range(first_row, rows):
            source = misfits[trial, row]
            for particle in range(particles):
                misfit[particle] = source[particle]
            for feature in range(on_present.shape[1]):
                weight, source = on_present[row, feature], values[trial, feature]
                for particle in range(particles):
                    misfit[particle] += weight * source[particle]
            for particle in range(particles):
                target[particle] -= 0.5 * misfit[particle] ** 2
    return twists


@_compiled
def affine(matrices: Floats, vectors: Floats, offsets: Floats) -> Floats:
    """Return offsets + matrix @ vector, with a matrix for each trial and `[trial, particle, feature]` vectors."""
    results = offsets.copy()
    for trial in range(len(vectors)):
        for row in range(matrices.shape[1]):
            for column in range(matrices.shape[2]):
                weight = matrices[trial, row, column]
                for particle in range(vectors.shape[1]):
                    results[trial, particle, row] += weight * vectors[trial, particle, column]
    return results


@_compiled
def rectified_products(hidden: Floats, readout: Floats) -> Floats:
    """Return each trial's readout @ max(hidden, 0), as `[trial, particle]`."""
    trials, units, particles = hidden.shape
    products = np.zeros((trials, particles))
    for trial in range(trials):
        target = products[trial]
        for unit in range(units):
            weight, source = readout[trial, unit], hidden[trial, unit]
            for particle in range(particles):
                target[particle] += weight * max(source[particle], 0.0)
    return products
