"""Whether cells with the same label resemble each other more than others of their dose do.

The test is an analysis of variance within each dose, by Pillai's trace. It never compares one dose with another,
so a response to the dose is not mistaken for a well.
"""

import numpy as np
import scipy  # which loads each part at its first use, so that other data do not wait for them

from mlpws.core.arrays import Floats, Integers
from mlpws.core.policy import POLICY

# The significance level, at ten times the usual one: a false alarm widens an error, while a miss gives a wrong number.
LEVEL = 10 * POLICY.significance
# A well may show in the largest components, or faintly in many, so each of these numbers of them is tried.
_SIZES = np.array([1, 2, 4, 8, 16, 32])


def traits(rows: Floats, dose: Integers) -> Floats:
    """Return how each cell differs from the rest of its dose, `[cell, trait]`: its components and its spread."""
    scores = _normal_scores(rows, dose)
    axes, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    components = axes[:, sizes > 1e-6 * sizes[0]][:, : _SIZES[-1] - 1]
    # A field of view may differ from others only in how noisy it is.
    spread = np.square(components).sum(axis=1).round(12)
    return _normal_scores(np.column_stack([components[:, :3], spread, components[:, 3:]]).round(12), dose)


def averaged(values: Floats, labels: Integers) -> Floats:
    """Return the mean of the cells with each label, `[label, trait]`. Labels count from 0, and all are in use."""
    totals = np.zeros((labels.max() + 1, values.shape[1]))
    np.add.at(totals, labels, values)
    return np.asarray(totals / np.bincount(labels)[:, None])


def numbered(*labels: Integers) -> Integers:
    """Give each combination of the `labels` a number, counted from 0 in the order of first appearance."""
    combined = np.zeros(len(labels[0]), np.int64)
    for each in labels:
        codes = np.unique(each, return_inverse=True)[1]
        _, firsts, combined = np.unique(combined * len(codes) + codes, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[combined]


def firsts_of(labels: Integers) -> Integers:
    """Return the first cell with each label."""
    return np.unique(labels, return_index=True)[1]


def is_beyond_chance(sigmas: float, tries: int) -> bool:
    """Whether the highest result of so many `tries` of `Resemblance.sigmas` is more than chance would give."""
    return bool(scipy.special.ndtr(-sigmas) * tries * len(_SIZES) < LEVEL)


class Resemblance:
    """A test of whether cells with the same label have similar traits. It is set up once for many labellings."""

    def __init__(self, values: Floats, dose: Integers) -> None:
        self._bases = []
        for own in (np.flatnonzero(dose == each) for each in np.unique(dose)):
            # With as many traits as cells, every labelling would score the same.
            centred = (values[own] - values[own].mean(axis=0))[:, : len(own) // 3]
            basis, triangle = np.linalg.qr(centred)
            varies = np.abs(triangle.diagonal()) > 1e-6
            if varies.any():
                self._bases.append((own, basis[:, varies]))

    def sigmas(self, labels: Integers) -> float:
        """Return by how many standard errors the labels explain more of the traits than shuffled labels would."""
        explained, mean, variance = np.zeros((3, len(_SIZES)))
        for own, basis in self._bases:
            levels = np.unique(labels[own], return_inverse=True)[1]
            free, between = len(own) - 1, levels.max()  # degrees of freedom, in all and between the levels
            sizes = _SIZES.clip(max=basis.shape[1])
            explained += (np.bincount(levels) @ np.square(averaged(basis, levels))).cumsum()[sizes - 1]
            mean += sizes * between / free
            variance += (
                2 * sizes * between * (free - sizes) * (free - between) / (free**2 * (free + 2) * (free - 1))
            )
        if not variance.all():
            return 0.0
        # Wilson and Hilferty's cube root makes a sum of squares nearly normal.
        spread = variance / (9 * mean**2)
        return float(((np.cbrt(explained / mean) - 1 + spread) / np.sqrt(spread)).max())


def _normal_scores(values: Floats, dose: Integers) -> Floats:
    """Replace values by the normal quantiles of their ranks within each dose, so that no outlier decides a test.

    Gaps become zeros.
    """
    scores = np.empty(values.shape)
    for own in (dose == each for each in np.unique(dose)):
        ranks = scipy.stats.rankdata(values[own], axis=0, nan_policy="omit")
        scores[own] = scipy.special.ndtri(ranks / (1 + np.isfinite(ranks).sum(axis=0)))
    return np.nan_to_num(scores)
