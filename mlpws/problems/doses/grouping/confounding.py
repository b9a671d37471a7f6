"""Doses that no folds can tell from their group, or from a drift along the rows.

Such a dose is credited only where it stands out from what groups or drift do elsewhere. Otherwise the model's
Q(x | dose) is replaced by a mean over several doses. Any Q gives a bound, and that one cannot read such a dose.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.policy import POLICY
from mlpws.problems.doses.grouping.resemblance import LEVEL, averaged, firsts_of, numbered

_COMPONENTS = 8  # more would add noise to the distances between means
_SPANS = 8  # a likeness of neighbours that fits into a dose more often than this averages out within it
# The share of a dose's cells that make up its edge. Of the difference between two doses, a steady drift leaves this
# same share between their edges, and a true step leaves all.
_EDGE = 0.2
_LEAST_STEP = 0.6  # the share that rules a drift out, halfway from a drift to a true step
_SURE_STEP = 0.8  # the share that parts two doses once there is a drift, halfway again


def positions(rows: Floats, dose: Integers) -> Floats:
    """Return the readings as points, `[cell, component]`, in units of their scatter within doses."""
    low, high = np.nanquantile(rows, [0.01, 0.99], axis=0)
    rows = rows.clip(low, high)
    centred = np.nan_to_num((rows - np.nanmean(rows, axis=0)) / np.where(high > low, high - low, 1))
    found = centred @ np.linalg.svd(centred, full_matrices=False)[2][:_COMPONENTS].T
    within = found - averaged(found, dose)[dose]
    variances, axes = np.linalg.eigh(within.T @ within / len(rows))
    return np.asarray(found @ axes / np.sqrt(variances.clip(min=1e-12)))


def drifting_sets(points: Floats, dose: Integers, span: int) -> list[Integers]:
    """Return the sets of doses that follow each other in the table, with no step in the response between them.

    That takes a drift: neighbours are alike over a `span` of much of a dose, or each dose leans towards the next.
    """
    pairs = _successive_doses(dose)
    if not _drifts_towards_next_dose(points, pairs):
        pairs = [pair for pair in pairs if max(map(len, pair)) <= _SPANS * span]
    shares = np.array([_step_share(points, *pair) for pair in pairs])
    # Wells scatter the steps about their full size, so one small step is no sign of a drift.
    if not pairs or np.median(shares) > _LEAST_STEP:
        return []
    links = np.eye(dose.max() + 1)
    for (before, after), share in zip(pairs, shares, strict=True):
        links[dose[before[0]], dose[after[0]]] = share < _SURE_STEP
    sets = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    return [np.flatnonzero(sets == each) for each in np.flatnonzero(np.bincount(sets) > 1)]


def _successive_doses(dose: Integers) -> list[tuple[Integers, Integers]]:
    """Return the rows of each two doses that follow each other in the table, if each fills one unbroken stretch.

    A dose that comes back later in the table cannot be mistaken for a drift.
    """
    stretches = np.split(np.arange(len(dose)), np.flatnonzero(np.diff(dose)) + 1)
    counts = np.bincount(dose)
    return [pair for pair in pairwise(stretches) if all(len(each) == counts[dose[each[0]]] for each in pair)]


def _drifts_towards_next_dose(points: Floats, pairs: list[tuple[Integers, Integers]]) -> bool:
    """Whether the later cells of a dose lie nearer to the next dose than its earlier cells do, as under a drift.

    This can show a trend that is too faint for the search for runs.
    """
    terms = np.zeros(len(points))
    for before, after in pairs:
        difference = points[after].mean(axis=0) - points[before].mean(axis=0)
        direction = difference / max(float(np.linalg.norm(difference)), 1e-300)
        for own in (before, after):
            terms[own] += (own - own.mean()) * ((points[own] - points[own].mean(axis=0)) @ direction)
    return bool(terms.sum() > -scipy.special.ndtri(LEVEL) * np.linalg.norm(terms))


def _step_share(points: Floats, before: Integers, after: Integers) -> float:
    """Return the share of the difference between two stretches of rows that lies between their adjoining edges."""
    last, first = before[-int(np.ceil(_EDGE * len(before))) :], after[: int(np.ceil(_EDGE * len(after)))]
    difference = points[after].mean(axis=0) - points[before].mean(axis=0)
    step = points[first].mean(axis=0) - points[last].mean(axis=0)
    return float(step @ difference / max(difference @ difference, 1e-300))


def stands_out(points: Floats, dose: Integers, groups: Integers, lone: int) -> bool:
    """Whether the dose `lone` differs from some other dose by clearly more than the groups of one dose differ."""
    wells = numbered(dose, groups)
    own = dose[firsts_of(wells)]  # the dose of each well
    means = averaged(points, wells)
    centres = averaged(means, own)
    freedom = len(means) - len(np.unique(own))
    between_wells = 2 * np.square(means - centres[own]).sum() / max(freedom, 1)
    return bool(np.square(centres - centres[lone]).sum(axis=1).max() > POLICY.sigmas**2 * between_wells)


def mixing(shares: Floats, sets: list[Integers], uncredited: list[int]) -> Floats:
    """Return the weights, `[dose, dose]`, of the mean of likelihoods that replaces each dose's own likelihood.

    The doses of each of the `sets` share their mean, and an `uncredited` dose gets the mean of all the others.
    """
    weights = np.eye(len(shares))
    for members in sets:
        weights[np.ix_(members, members)] = shares[members] / shares[members].sum()
    others = np.delete(np.arange(len(shares)), uncredited)
    if len(others) < 2:
        return np.tile(shares, (len(shares), 1))
    weights[uncredited] = shares[others] @ weights[others] / shares[others].sum()
    return weights
