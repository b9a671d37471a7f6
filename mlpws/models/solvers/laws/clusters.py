"""Sorting points into clusters."""

import numpy as np
import scipy.spatial

from mlpws.core.arrays import Floats, Integers

_SEEDING_ROUNDS = 8  # batches in which the seeds are drawn, which is quicker than one by one
_CLUSTERING_ROUNDS = 4  # which are enough, since Baum and Welch's algorithm goes on from there


def k_means_labels(points: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Sort `[point, coordinate]` rows into at most `count` clusters by k-means.

    Seeds are drawn by their squared distance from the earlier ones, so that rare events get clusters of their own.
    """
    squares, rows = np.square(points).sum(axis=1), np.hstack([points, np.ones_like(points[:, :1])])

    def closeness(centres: Floats) -> Floats:
        return np.asarray(rows @ np.vstack([2 * centres.T, -np.square(centres).sum(axis=1)]))

    seeds, distances = [], np.full(len(points), 4 * squares.max() + 1e-9)
    for batch in np.array_split(np.arange(count), min(count, _SEEDING_ROUNDS)):
        ladder = distances.cumsum(dtype=float)
        seeds.append(points[np.searchsorted(ladder, ladder[-1] * rng.random(len(batch)))])
        distances = np.minimum(distances, squares - closeness(seeds[-1]).max(axis=1)).clip(min=1e-9)
    centres = np.vstack(seeds)
    for _ in range(_CLUSTERING_ROUNDS):
        labels = closeness(centres).argmax(axis=1)
        totals = np.array([np.bincount(labels, each) for each in rows.T], np.float32).T
        totals = totals[totals[:, -1] > 0]
        centres = totals[:, :-1] / totals[:, -1:]
    return labels


def ward_labels(points: Floats, weights: Floats, count: int) -> Integers:
    """Merge weighted points into `count` clusters, always the two that add least to the squared distances."""
    points, weights, labels = points.astype(float), weights.astype(float), np.arange(len(points))
    costs = scipy.spatial.distance.cdist(points, points, "sqeuclidean") / np.add.outer(
        1 / weights, 1 / weights
    )
    np.fill_diagonal(costs, np.inf)
    for _ in range(len(points) - count):
        kept, gone = divmod(int(costs.argmin()), len(points))
        points[kept] = np.average(points[[kept, gone]], axis=0, weights=weights[[kept, gone]])
        weights[kept] += weights[gone]
        labels[labels == gone] = kept
        costs[gone] = costs[:, gone] = np.inf
        added = np.square(points - points[kept]).sum(axis=1) / (1 / weights[kept] + 1 / weights)
        costs[kept] = costs[:, kept] = np.where(np.isfinite(costs[kept]), added, np.inf)
    return np.unique(labels, return_inverse=True)[1]


def bisected_labels(points: Floats, labels: Integers, count: int) -> Integers:
    """Cut the most scattered clusters in two across their longest axis, so that there are up to `count`."""
    _, labels = np.unique(labels, return_inverse=True)
    sizes = np.bincount(labels)
    means = np.array([np.bincount(labels, each) / sizes for each in points.T]).T
    offsets = points - means[labels]
    scatter = np.bincount(labels, np.square(offsets).sum(axis=1))
    found = labels.copy()
    for cluster in np.argsort(-scatter)[: max(count - len(sizes), 0)]:
        is_member = labels == cluster
        own = offsets[is_member]
        found[is_member] += len(sizes) * (own @ np.linalg.eigh(own.T @ own)[1][:, -1] > 0)
    return found
