"""The Fisher information of a cascade's weights, which is the costliest part of fitting one."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers


class Samples(NamedTuple):
    """The terms from which a curvature is taken. All have the sample on their last axis."""

    stimulus: Floats  # [term]; of the filters
    common: Floats  # [term]; that every column has
    own: Floats  # [column, term]
    steepness: Floats  # [drive, shape]; the slope of each shape
    roots: Floats  # [parameter]; whose products within a column have the Fisher information as their mean


class Curvature(NamedTuple):
    """The Fisher information in blocks. The weights of different columns meet only through the filters."""

    columns: list[tuple[Floats, Floats]]  # of each one's weights: among themselves, and with the filters
    filters: Floats


def curvature_of(
    samples: Samples,
    weights: Floats,
    reads: Flags,
    columns: Sequence[Integers],
    held: Floats,
    count: int,
    is_bent: bool,
) -> Curvature:
    """Return the curvature at `[parameter, term]` weights, of which those on the drives' shapes come first.

    `held` is the covariance of each drive with each term of the stimulus, and `count` the number of all samples.
    """
    stimulus, common, _, steepness, roots = samples
    drives, shapes, size = steepness.shape
    parts = []
    products = np.zeros((drives, drives, size), roots.dtype)
    for rows, own in zip(columns, samples.own, strict=True):
        scaled = np.empty((reads[rows].sum(), size), roots.dtype)
        first = 0
        for row in rows:
            for terms, is_read in zip((common, own), np.split(reads[row], [len(common)]), strict=True):
                read = terms if is_read.all() else terms[is_read]
                np.multiply(read, roots[row], out=scaled[first : first + len(read)])
                first += len(read)
        on_shapes = weights[rows, : drives * shapes].reshape(len(rows), drives, shapes)
        gains = on_shapes.swapaxes(0, 1).astype(roots.dtype) @ steepness  # [drive, parameter, sample]
        felt = (gains * roots[rows]).sum(axis=1)
        products += felt[:, None] * felt
        cross = _weighted_products(stimulus, felt, scaled)
        parts.append((_widened(scaled @ scaled.T, roots), cross.reshape(-1, len(scaled)).astype(float)))
    filters = np.zeros((drives, len(stimulus)) * 2)
    for one, other in itertools.combinations_with_replacement(range(drives), 2):
        # A product with its own transpose takes half the time.
        left = stimulus * (np.sqrt(products[one, one]) if one == other else products[one, other])
        filters[one, :, other] = filters[other, :, one] = left @ (left if one == other else stimulus).T
    for drive in range(drives):
        # The weights on the drives can undo a change of their scales, and of how straight ones are mixed.
        stiffness = np.where(is_bent & (np.arange(drives) != drive), 0.1, 10.0)
        filters[drive, :, drive] += (count + products[drive, drive].sum()) * (held.T * stiffness) @ held
    return Curvature(parts, _widened(filters.reshape(held.size, held.size), roots))


def _weighted_products(left: Floats, weights: Floats, right: Floats) -> Floats:
    """Return the `[weight, left, right]` sums over the samples, by one product in which the smaller side is scaled."""
    if len(left) > len(right):
        return _weighted_products(right, weights, left).swapaxes(1, 2)
    weighted = (weights[:, None] * left).reshape(-1, left.shape[1])
    return np.asarray(weighted @ right.T).reshape(len(weights), len(left), len(right))


def _widened(curvature: Floats, like: Floats) -> Floats:
    """Return the curvature with its diagonal raised by more than rounding in the precision of `like` can have taken."""
    return curvature + np.diag(30 * np.finfo(like.dtype).eps * curvature.diagonal().astype(float))
