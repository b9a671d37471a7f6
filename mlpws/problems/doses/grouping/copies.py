"""Rows that repeat another cell of their dose, exactly or nearly.

Equal rows alone prove nothing, since counts and rounded readings coincide by chance. Both tests here ask whether
rows are closer than chance would bring them.
"""

import numpy as np
import scipy  # which loads each part at its first use, so that other data do not wait for them

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.policy import POLICY

_NEIGHBOURS = 16  # of a cell; the outer half of them shows how densely cells lie around it
_MOST_NEAR_COPIES = 3  # of a cell; a larger cluster may well be a kind of cell
_CLOSE = 2 / 3  # of the usual distance to those; two outliers are near each other, but not that near
# The share of the copies that may be luck, since it costs nothing to keep two independent cells together.
_FALSE_SHARE = 0.25
_PASSAGE = 24  # rows; so many do not recur by chance even if each is a single small count
_MANY_CELLS = 3000  # of a dose; among more, a search takes seconds unless it has few dimensions
_DIMENSIONS = 48  # in which neighbours are sought
_FEW_DIMENSIONS = 6  # the same, among many cells


def originals(rows: Floats, dose: Integers, rng: np.random.Generator) -> Integers:
    """Return for each cell the first of the cells that it repeats, or else itself. `rows` is `[cell, reading]`."""
    first = np.arange(len(rows))
    doses = [np.flatnonzero(dose == each) for each in np.unique(dose)]
    for own in doses:
        first[own] = own[_joined(len(own), np.r_[_repeated_rows(rows[own]), _repeated_passages(rows[own])])]
    # Near copies are sought among the cells that remain, and are judged for all doses at once.
    pairs: list[Integers] = [np.empty((0, 2), np.int64)]
    chances: list[Floats] = [np.empty((0, _MOST_NEAR_COPIES))]
    for own in doses:
        own = own[(first[own] == own) & ~_is_flat(rows[own])]
        if len(own) > 2 * (_MOST_NEAR_COPIES + 1):
            neighbours, chance = _near_copies(_distinct_points(rows[own], rng))
            pairs.append(np.c_[own.repeat(_MOST_NEAR_COPIES), own[neighbours].ravel()])
            chances.append(chance)
    every = np.concatenate(chances)
    return _joined(len(rows), np.concatenate(pairs)[every.ravel() <= _copy_threshold(every[:, 0])])[first]


def with_relatives(first: Integers, families: Integers) -> Integers:
    """Return for each cell the first of those that it repeats or is related to. `first` is what `originals` gave."""
    _, eldest, family = np.unique(families, return_index=True, return_inverse=True)
    cells = np.arange(len(first))
    return _joined(len(first), np.r_[np.c_[cells, first], np.c_[cells, eldest[family]]])


def _joined(count: int, pairs: Integers) -> Integers:
    """Return for each of `count` cells the first that the `pairs` link it to, directly or not."""
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    sets = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return np.unique(sets, return_index=True)[1][sets]


def _is_flat(rows: Floats) -> Flags:
    """Whether each row keeps one value throughout, as silent or saturated cells do without being copies."""
    return np.asarray((np.fmax.reduce(rows, axis=1) == np.fmin.reduce(rows, axis=1)) & (rows.shape[1] > 1))


def _codes(rows: Floats) -> Integers:
    """Number the values of each column, so that gaps count as equal."""
    return np.column_stack([np.unique(column, return_inverse=True)[1] for column in rows.T])


def _repeated_rows(rows: Floats) -> Integers:
    """Pair each row with the first that equals it, as `[pair, 2]`, unless chance could have repeated its values."""
    codes = _codes(rows)
    _, firsts, kind, counts = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True, axis=0
    )
    log_chance = np.sum([np.log(np.bincount(column)[column] / len(rows)) for column in codes.T], axis=0)
    is_rare = len(rows) ** 2 * np.exp(log_chance) < POLICY.significance
    # A row that many cells share is an answer of its own.
    is_answer = counts[kind.ravel()] > max(len(rows) / POLICY.fewest_groups, _NEIGHBOURS)
    return np.c_[np.arange(len(rows)), firsts[kind.ravel()]][is_rare & ~is_answer & ~_is_flat(rows)]


def _repeated_passages(rows: Floats) -> Integers:
    """Pair the rows of passages that recur in the same order, as where one export was appended twice."""
    if len(rows) < 2 * _PASSAGE:
        return np.empty((0, 2), np.int64)
    kind = np.unique(_codes(rows), axis=0, return_inverse=True)[1].ravel()
    starts = _repeated_rows(np.lib.stride_tricks.sliding_window_view(kind.astype(float), _PASSAGE))
    starts = starts[starts[:, 0] - starts[:, 1] >= _PASSAGE]
    return (starts[:, None] + np.arange(_PASSAGE)[:, None]).reshape(-1, 2)


def _distinct_points(rows: Floats, rng: np.random.Generator) -> Floats:
    """Return the rows as points that never coincide unless the cells are copies.

    Each gap gets the value of a random other cell, and noise of the size of the rounding is added.
    """
    columns = [np.zeros(len(rows))]
    for column in rows.T:
        read = column[~np.isnan(column)]
        if len(np.unique(read)) > 1:
            filled = np.where(np.isnan(column), rng.choice(read, len(rows)), column)
            dither = _resolution(read) * rng.uniform(-0.5, 0.5, len(rows))
            columns.append((filled - read.mean() + dither) / read.std())
    points = np.column_stack(columns)
    most = _DIMENSIONS if len(rows) <= _MANY_CELLS else _FEW_DIMENSIONS
    if points.shape[1] <= most:
        return points
    return points @ np.linalg.svd(points, full_matrices=False)[2][:most].T


def _resolution(values: Floats) -> float:
    """Return the step to which values were rounded, or next to nothing if they are many and lie on no grid."""
    steps = np.diff(np.unique(values))
    multiples = steps / steps.min()
    is_on_grid = np.allclose(multiples, multiples.round(), rtol=0, atol=0.01)
    is_discrete = is_on_grid or len(steps) < len(values) / (_MOST_NEAR_COPIES + 2)
    return float(steps.min() if is_discrete else 1e-6 * steps.min())


def _near_copies(points: Floats) -> tuple[Integers, Floats]:
    """Return each point's nearest others, and the chance that each would lie so much nearer than the rest.

    Among independent points in d dimensions, the distances r to the neighbours make (r[m] / r[m + 1]) ** (m d) uniform.
    """
    count = min(_NEIGHBOURS, len(points) - 1)
    ranks = np.arange(1, _MOST_NEAR_COPIES + 1)
    distances, neighbours = scipy.spatial.KDTree(points).query(points, count + 1)
    logs = np.log(distances[:, 1:].clip(min=1e-150))
    inverse_dimension = (logs[:, -1] - logs[:, count // 2 - 1]) / (1 / np.arange(count // 2, count)).sum()
    # Where cells lie along a line or in a tail, a point's own figure is the more cautious.
    inverse_dimension = np.maximum(inverse_dimension, max(np.median(inverse_dimension), 1e-9))
    chances = np.exp(-ranks * np.diff(logs)[:, :_MOST_NEAR_COPIES] / inverse_dimension[:, None])
    chances[distances[:, ranks] > _CLOSE * np.median(distances[:, count // 2])] = 1
    # A wide gap after the third neighbour makes copies of the first two as well.
    return neighbours[:, ranks], np.minimum.accumulate(chances[:, ::-1], axis=1)[:, ::-1]


def _copy_threshold(chances: Floats) -> float:
    """Return the chance below which two neighbours count as copies, or zero if luck explains even the nearest.

    `chances` has, for each cell, the chance that its most suspicious neighbour would lie so near by luck.
    """
    ordered = np.sort(chances)
    expected = ordered * len(ordered) * _MOST_NEAR_COPIES
    # Benjamini and Hochberg's rule.
    passing = np.flatnonzero(expected <= _FALSE_SHARE * np.arange(1, len(ordered) + 1))
    # Each cell of a cluster tells of the same event, and a lone cluster is no evidence.
    clusters = 1 + passing // (_MOST_NEAR_COPIES + 1)
    is_sure = (clusters > 1) & (scipy.special.gammainc(clusters, expected[passing]) < POLICY.significance)
    return float(ordered[passing[-1]]) if is_sure.any() else 0.0
