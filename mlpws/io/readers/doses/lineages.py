"""Cells that divide: which row follows from which, where daughters keep their mother's track."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers


@dataclass(frozen=True)
class Branches:
    """The cells within tracks. One daughter goes on as her mother, and each other begins a branch of her own."""

    branch: Integers  # [row]; 0 for the first cell of a track, and counting up within it
    previous: Integers  # [row]; the same cell's row before, or its mother's last; -1 where a track starts

    def inherited(self) -> tuple[Integers, Integers]:
        """Return the rows of each new branch's ancestors, and for each of those rows the first row of that branch."""
        is_birth = (self.previous >= 0) & (self.branch != self.branch[self.previous])
        daughters: Integers = np.flatnonzero(is_birth)
        ancestors = daughters
        pairs = [np.empty((2, 0), np.int64)]
        while len(ancestors):
            ancestors = self.previous[ancestors]
            ancestors, daughters = ancestors[ancestors >= 0], daughters[ancestors >= 0]
            pairs.append(np.stack([ancestors, daughters]))
        rows, births = np.hstack(pairs)
        return rows, births


def frames_of_tracks(track: Integers, times: Floats, rows: Integers) -> list[list[Integers]]:
    """Return, for each track among the `rows`, its rows at each of its times, in rising order."""
    rows = rows[np.lexsort((times[rows], track[rows]))]
    tracks = np.split(rows, np.flatnonzero(np.diff(track[rows])) + 1)
    return [np.split(own, np.flatnonzero(np.diff(times[own])) + 1) for own in tracks]


def linked_by_distance(tracks: list[list[Integers]], points: Floats) -> Integers:
    """Return each row's previous one, so that cells move least and a new cell comes from the nearest.

    `tracks` are as `frames_of_tracks` gives them, and `points` has each row's position.
    """
    from scipy.optimize import linear_sum_assignment

    previous = np.full(len(points), -1)
    for frames in tracks:
        ends = latest = frames[0]  # the last row of each cell so far; and the rows of the frame before
        for rows in frames[1:]:
            distances = np.linalg.norm(points[rows, None] - points[ends], axis=2)
            previous[rows] = ends[distances.argmin(axis=1)]
            matched, places = linear_sum_assignment(distances)
            # A cell that was lost earlier goes on only with a row to which it is the nearest.
            is_present = np.isin(ends[places], latest)
            previous[rows[matched[is_present]]] = ends[places[is_present]]
            ends, latest = np.r_[np.setdiff1d(ends, previous[rows]), rows], rows
    return previous


def branches_of(tracks: list[list[Integers]], previous: Integers) -> Branches:
    """Number the cells of each track. The first row to follow a `previous` one goes on as the same cell."""
    branch = np.zeros(len(previous), np.int64)
    has_successor = np.zeros(len(previous), bool)
    for frames in tracks:
        count = 0
        for row in np.concatenate(frames).tolist():
            before = previous[row]
            if before >= 0 and not has_successor[before]:
                branch[row] = branch[before]
                has_successor[before] = True
            else:
                branch[row] = count
                count += 1
    return Branches(branch, previous)


def first_times(track: Integers, times: Floats) -> Floats:
    """Return the time at which each track begins, from the track and the time of each row."""
    rows = np.flatnonzero((track >= 0) & ~np.isnan(times))
    starts = np.full(track.max() + 1, np.inf)
    np.minimum.at(starts, track[rows], times[rows])
    return starts


def families(track: Integers, links: Integers, times: Floats) -> Integers:
    """Return a number for each row that related tracks share. `links` pairs a track with its mother's, or -1."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts = first_times(track, times)
    count = len(starts)
    # Many programs write 0 for no mother, though there may be a track 0.
    links = links[(links[:, 1] >= 0) & (starts[links[:, 1]] < starts[links[:, 0]])]
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1][track], np.int64)
