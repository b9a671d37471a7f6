"""Array types, and the few operations on them that several packages share.

`scipy.stats` and `scipy.signal` have ranks and leaky integrals too, but importing them takes a third of a short run.
"""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

_GRAM_ROWS = 2048  # that `gram` copies to double precision at a time


def flat_rows(ancestors: Integers, particles: int) -> Integers:
    """Return the row of each particle's ancestor in a state that is flattened to `[trial * particles, ...]`."""
    return (ancestors + particles * np.arange(len(ancestors))[:, None]).ravel()


def take_particles(state: NDArray[Any], ancestors: Integers) -> NDArray[Any]:
    """Copy each particle of a `[trial, particle, ...]` state from its ancestor."""
    trials, particles, *rest = state.shape
    rows = state.reshape(trials * particles, *rest).take(flat_rows(ancestors, particles), axis=0)
    return rows.reshape(*ancestors.shape, *rest)


def spread_indices(total: int, wanted: int) -> Integers:
    """Return at most `wanted` indices, spread evenly over `range(total)`."""
    count = min(total, wanted)
    return np.arange(count) * total // count


def gram(rows: Floats, importance: Floats | float = 1.0) -> Floats:
    """Return the sum of the rows' outer products, each weighted by its `importance`.

    The sum is taken in double precision, but the rows are never all copied to that precision at once.
    """
    roots = np.broadcast_to(np.sqrt(importance, dtype=float), (len(rows), 1))
    total = np.zeros((rows.shape[1],) * 2)
    used = np.flatnonzero(rows.any(axis=0))  # the columns that are not all zero
    for first in range(0, len(rows), _GRAM_ROWS):
        block = slice(first, first + _GRAM_ROWS)
        part = rows[block].take(used, axis=1) * roots[block]
        total[np.ix_(used, used)] += part.T @ part
    return total


def triangular_root(root: Floats) -> Floats:
    """The lower triangular root of root @ root^T that has no negative diagonal."""
    lower = np.asarray(np.linalg.qr(root.T, "r")).T
    return lower * np.where(lower.diagonal() < 0, -1, 1)


def spread_of(values: Floats, axis: int | tuple[int, ...] = 0) -> Floats:
    """The standard deviation, or 1 for a constant, so that it can always divide."""
    std = values.std(axis=axis)
    return np.where(std > 0, std, 1)


def standardised(values: Floats, axis: int | tuple[int, ...] = 0) -> Floats:
    """Scale values to zero mean and unit variance over the leading axes in `axis`. A constant becomes zero."""
    return (values - values.mean(axis=axis)) / spread_of(values, axis)


def mean_ranks(values: Floats) -> Floats:
    """The ranks within each column, from 1. Equal values share their mean rank."""
    ranks = np.empty(values.shape)
    for column, each in enumerate(values.T):
        _, level, counts = np.unique(each, return_inverse=True, return_counts=True)
        ranks[:, column] = (counts.cumsum() - (counts - 1) / 2)[level]
    return ranks


def leaky_integral(values: Floats, decay: float, axis: int = -1) -> Floats:
    """Return y with y[t] = decay * y[t - 1] + values[t], by solving that bidiagonal system in double precision."""
    moved = np.moveaxis(values, axis, -1)
    if not moved.size:
        return np.zeros(values.shape)
    band = np.full((2, moved.shape[-1]), -decay, order="F")
    total, _ = scipy.linalg.lapack.dtbtrs(band, moved.reshape(-1, moved.shape[-1]).T, uplo="L", diag="U")
    return np.moveaxis(total.T.reshape(moved.shape), -1, axis)


def leaky_past(values: Floats, time: float, axis: int = -1) -> Floats:
    """The leaky integral of the values before each step, which forgets in `time` steps."""
    past = np.roll(leaky_integral(values, np.exp(-1 / time), axis), 1, axis)
    np.moveaxis(past, axis, 0)[:1] = 0
    return past
