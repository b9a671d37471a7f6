"""Making cells of tracks as programs write them: numbered anew in each movie, with stray spots, and dividing.

A spot is one row. A `key` has a code for each row's track that is unique in the whole table, or -1 where it has
none.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.wording import counted
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.doses import tracker_names as names
from mlpws.io.readers.doses.lineages import (
    Branches,
    branches_of,
    families,
    first_times,
    frames_of_tracks,
    linked_by_distance,
)
from mlpws.io.readers.doses.tracker_names import called, is_called
from mlpws.io.readers.parsing.labels import Labels, combined, encode_labels
from mlpws.io.readers.parsing.names import folded, split_unit, time_unit
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.parsing.times import load_times
from mlpws.io.readers.tables.rows import blanked, numbers_of
from mlpws.io.readers.wording import quoted
from mlpws.settings.datasets import File

_NO_TRACK = "none", "-1"  # besides an empty cell
_MOST_MERGING = 0.2  # of the tracks may begin with several spots; more show that their labels recur
_MOST_UNLINKED = 0.1  # of the readings may be left out for belonging to daughters that cannot be followed


@dataclass(frozen=True)
class Tracked:
    """A table in which each trial has one row at a time. A daughter's trial begins at her birth."""

    contents: Contents
    source: File
    branches: Branches | None = None
    family: Integers | None = None  # [row]; related cells share a number

    def with_ancestors(self) -> "Tracked":
        """Return the table with added rows that give each daughter her ancestors' readings, as a whole time course."""
        if self.branches is None or self.family is None:
            return self
        ancestors, births = self.branches.inherited()
        own = np.arange(len(self.family))
        limits.check_size("The table of cells", len(own) + len(births), limits.MAX_STEPS, "rows")

        def extended(column: Variable) -> Variable:
            rows = np.r_[own, births if column.name == self.source.trial else ancestors]
            return replace(column, size=len(rows), load=lambda: self.contents.load_column(column)[rows])

        contents = replace(self.contents, variables=list(map(extended, self.contents.variables)))
        return Tracked(contents, self.source, None, self.family[np.r_[own, births]])


def without_untracked(contents: Contents, track: Variable, reading: Variable) -> Contents:
    """Return the table with the rows emptied that are no spots of a track, and a note if any had a `reading`."""
    codes, labels = contents.load_labels(track)

    def rows_with(test: Callable[[str], Any]) -> Flags:
        return np.isin(codes, [code for code, label in enumerate(labels) if test(folded(label))])

    # TrackMate's further rows of headings are data in a DataFrame, and where exports were joined. Units follow them.
    is_heading = rows_with(partial(re.fullmatch, names.TRACK))
    is_units = np.r_[False, is_heading[:-1]] & (codes < 0)
    is_untracked = (codes < 0) | rows_with(_NO_TRACK.__contains__)
    is_dropped = is_untracked | is_heading
    # A label that stands on the first of its cell's rows only must be filled in.
    if not is_dropped.any() or np.count_nonzero(~is_dropped) <= len(labels):
        return contents
    kept = blanked(contents, is_dropped)
    variables = list(kept.variables)
    for place, column in enumerate(contents.variables):
        if is_units.any() and is_called(names.ELAPSED, column) and not split_unit(column.name)[1]:
            unit = time_unit(str(contents.load_column(column)[is_units.argmax()]))
            variables[place] = replace(variables[place], unit=unit)
    findings = list(contents.findings)
    if spots := int((is_untracked & ~is_units & (contents.load_labels(reading).codes >= 0)).sum()):
        cause = f"Left out {counted(spots, 'row')} with no {track.label}"
        findings.append(Finding("untracked_spots", cause, numbers={"rows": spots}, is_note=True))
    return replace(kept, variables=variables, findings=findings)


def as_cells_of_tracks(
    contents: Contents,
    source: File,
    track: Variable,
    time: Variable,
    outer: Sequence[Variable],
    stimulus: Sequence[Variable],
    others: Sequence[Variable],
) -> Tracked:
    """Return the table with a label for each cell in the column `track`, in which daughters are cells of their own.

    The columns `outer` name the trial together with the track, and `others` are those that nothing uses.
    """
    times, _ = load_times(contents, time, source.decimal)
    tracks = contents.load_labels(track)
    movies = [contents.load_labels(each) for each in outer]
    movies += _movies(contents, time, others, _key_of(tracks, movies))
    key = _key_of(tracks, movies)
    if _share_merging(key, times) > _MOST_MERGING:  # as where the exports of several doses were joined
        movies += [doses for doses in map(contents.load_labels, stimulus) if _parts(key, doses.codes)]
        key = _key_of(tracks, movies)

    def name_of(row: int) -> str:
        return " / ".join(each.names[each.codes[row]] for each in (*movies, tracks))

    dividing = _dividing_tracks(key, times)
    if _share_merging(key, times) > _MOST_MERGING:
        row = next(frames[0][0] for frames in dividing if len(frames[0]) > 1)
        raise MlpwsError(
            f"The track {quoted(name_of(row))} has several readings at one time from its start, which no dividing cell "
            f"would have; give {Option('dataset.trial')} all the columns that tell tracks apart, or pick rows with "
            f"{Option('dataset.where')}."
        )
    movie = combined(np.zeros_like(tracks.codes), *(each.codes for each in movies))
    family = _families(contents, others, tracks, movie, key, times)
    branches = None
    cell = key
    is_unlinked = np.zeros(len(key), bool)
    findings = list(contents.findings)
    if dividing and (previous := _previous_rows(contents, dividing, key, times, source.decimal)) is not None:
        branches = branches_of(dividing, previous)
        cell = combined(key, branches.branch)
        if family is None:
            family = key
        cause = f"Cells divide in {counted(len(dividing), 'track')}, and each daughter was followed as a cell"
        findings.append(Finding("dividing_cells", cause, numbers={"tracks": len(dividing)}, is_note=True))
    elif dividing:
        is_unlinked, finding = _after_divisions(dividing, key, track.label)
        findings.append(finding)

    def label_of_cell(row: int) -> str:
        if branches is None or not branches.branch[row]:
            return name_of(row)
        return f"{name_of(row)}, daughter {branches.branch[row] + 1}"

    cells, firsts, places = np.unique(cell, return_index=True, return_inverse=True)
    texts = [label_of_cell(row) if each >= 0 else "" for each, row in zip(cells, firsts, strict=True)]
    labels = np.array(texts, object)
    labelled = replace(track, load=lambda: labels[places])
    variables = [labelled if each is track else each for each in contents.variables]
    contents = blanked(replace(contents, variables=variables, findings=findings), is_unlinked)
    return Tracked(contents, source.model_copy(update={"trial": track.name}), branches, family)


def _key_of(tracks: Labels, movies: Sequence[Labels]) -> Integers:
    return combined(tracks.codes, *(each.codes for each in movies))


def _movies(contents: Contents, time: Variable, others: Sequence[Variable], key: Integers) -> list[Labels]:
    """Return the labels of the wells, sites and the like within which tracks are numbered anew."""
    candidates = [contents.load_labels(each) for each in called(names.MOVIE, others)]
    if is_called(names.IMAGE, time) and (parents := called(names.PARENT_IMAGE, others)):
        # A movie begins with an image in which no cell has a past.
        images, image = np.unique(numbers_of(contents, time), return_inverse=True)
        has_past = np.bincount(image, numbers_of(contents, parents[0]) > 0, len(images)) > 0
        candidates.append(encode_labels(np.cumsum(~has_past)[image]))
    found = []
    for labels in candidates:
        if _parts(key, labels.codes):
            found.append(labels)
            key = combined(key, labels.codes)
    return found


def _parts(key: Integers, codes: Integers) -> bool:
    """Say whether a column divides some tracks into longer pieces, as a well does and a measurement does not."""
    is_tracked = key >= 0
    return bool(
        (codes[is_tracked] >= 0).all() and key.max() < combined(key, codes).max() < is_tracked.sum() / 2
    )


def _share_merging(key: Integers, times: Floats) -> float:
    """Return the share of the tracks that have several rows at their first time."""
    rows = np.flatnonzero((key >= 0) & ~np.isnan(times))
    starts = first_times(key, times)
    return float(np.sum(np.bincount(key[rows], times[rows] == starts[key[rows]]) > 1) / max(len(starts), 1))


def _dividing_tracks(key: Integers, times: Floats) -> list[list[Integers]]:
    """Return the rows at each time, of every track that has several at some time."""
    moment = combined(key, np.where(np.isnan(times), -1, np.unique(times, return_inverse=True)[1]))
    rows = np.flatnonzero(moment >= 0)
    doubled = rows[np.bincount(moment[rows])[moment[rows]] > 1]
    return frames_of_tracks(key, times, rows[np.isin(key[rows], key[doubled])]) if len(doubled) else []


def _previous_rows(
    contents: Contents, tracks: list[list[Integers]], key: Integers, times: Floats, decimal: str | None
) -> Integers | None:
    """Return each row's previous one: as CellProfiler states it, or by position. None if the table has neither."""

    def filled(pattern: str) -> list[Floats]:
        columns = called(pattern, contents.variables)
        numbers = [to_floats(contents.load_column(each), each.label, decimal) for each in columns]
        return [each for each in numbers if not np.isnan(each).all()]

    patterns = names.IMAGE, names.OBJECT, names.PARENT_IMAGE, names.PARENT_OBJECT
    stated = list(map(filled, patterns))
    if all(stated):
        image, number, parent_image, parent = (each[0] for each in stated)
        rows = np.concatenate([own for frames in tracks for own in frames]).tolist()
        places = {(key[row], image[row], number[row]): row for row in rows}
        previous = np.full(len(key), -1)
        previous[rows] = [places.get((key[row], parent_image[row], parent[row]), -1) for row in rows]
        return np.where(times[previous] < times, previous, -1)
    for pattern in names.COORDINATES:
        if len(axes := filled(pattern)) > 1:
            return linked_by_distance(tracks, np.nan_to_num(np.column_stack(axes), posinf=0, neginf=0))
    return None


def _after_divisions(tracks: list[list[Integers]], key: Integers, label: str) -> tuple[Flags, Finding]:
    """Mark the rows of daughters, to be left out where nothing tells which sister a row belongs to.

    Return a warning with them, or refuse the table if they are many.
    """
    is_late = np.zeros(len(key), bool)
    for frames in tracks:
        first = next(place for place, rows in enumerate(frames) if len(rows) > 1)
        is_late[np.concatenate(frames[first:])] = True
    cause = f"Cells divide in {counted(len(tracks), 'track')}, and no column tells the daughters apart"
    remedy = f"keep the columns of their positions, such as POSITION_X and POSITION_Y, or give each her own {label}"
    if is_late.sum() > _MOST_UNLINKED * np.count_nonzero(key >= 0):
        raise MlpwsError(f"{cause}; {remedy}.")
    cause = f"{cause}, so those tracks end at the division"
    return is_late, Finding("dividing_cells", cause, remedy, {"tracks": len(tracks)})


def _families(
    contents: Contents,
    others: Sequence[Variable],
    tracks: Labels,
    movie: Integers,
    key: Integers,
    times: Floats,
) -> Integers | None:
    """Return each row's family, where daughters get new tracks and a column names their lineage or their mother."""
    if lineages := called(names.LINEAGE, others):
        codes = np.where(numbers_of(contents, lineages[0]) < 0, -1, contents.load_labels(lineages[0]).codes)
        return np.where(codes < 0, key, key.max() + 1 + combined(movie, codes))
    if mothers := called(names.MOTHER_TRACK, others) or called(names.MOTHER, others):
        own, labels = tracks
        codes, texts = contents.load_labels(mothers[0])
        pairs = np.unique(np.column_stack([key, movie, own, codes])[key >= 0], axis=0).tolist()
        keys = {(place, labels[code]): track for track, place, code, _ in pairs}
        links = [(track, keys.get((place, texts[code]), -1)) for track, place, _, code in pairs if code >= 0]
        return families(key, np.array(links, np.int64).reshape(-1, 2), times)
    return None
