"""Tracks as programs write them: numbered anew in each movie, with spots that have none, and cells that divide."""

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
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.doses import tracker_names as names
from mlpws.io.readers.doses.lineages import (
    Branches,
    branches_of,
    families,
    frames_of_tracks,
    linked_by_distance,
)
from mlpws.io.readers.doses.tracker_names import called, is_called
from mlpws.io.readers.parsing.names import folded, split_unit, time_unit
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.parsing.times import read_times
from mlpws.io.readers.signals.trials import encode_labels
from mlpws.io.readers.tables.rows import blanked, codes_of, combined, numbers_of
from mlpws.io.readers.wording import counted, quoted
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
        """With rows added that give each daughter the readings of her ancestors, and so a whole time course."""
        if self.branches is None or self.family is None:
            return self
        ancestors, births = self.branches.inherited()
        own = np.arange(len(self.family))
        limits.check_size("The table of cells", len(own) + len(births), limits.MAX_STEPS, "rows")

        def extended(column: Variable) -> Variable:
            rows = np.r_[own, births if column.name == self.source.trial else ancestors]
            return replace(column, size=len(rows), load=lambda: np.ravel(self.contents.load(column))[rows])

        contents = replace(self.contents, variables=list(map(extended, self.contents.variables)))
        return Tracked(contents, self.source, None, self.family[np.r_[own, births]])


def without_untracked(contents: Contents, track: Variable, reading: Variable) -> Contents:
    """With the rows emptied that are no spots of a track. The others keep their numbers, for the messages."""
    codes, labels = encode_labels(np.ravel(contents.load(track)))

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
            unit = time_unit(str(np.ravel(contents.load(column))[is_units.argmax()]))
            variables[place] = replace(variables[place], unit=unit)
    findings = list(contents.findings)
    if spots := int((is_untracked & ~is_units & (codes_of(contents, reading) >= 0)).sum()):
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
    """With a label for each cell in the column `track`. `outer` name the trial with it; `others` are unused."""
    times = np.asarray(read_times(time, np.ravel(contents.load(time)), source.decimal)[0])
    own, labels = encode_labels(np.ravel(contents.load(track)))
    movies = [encode_labels(np.ravel(contents.load(each))) for each in outer]
    movies += _movies(contents, time, others, combined(own, *(codes for codes, _ in movies)))
    key = combined(own, *(codes for codes, _ in movies))
    if _share_merging(key, times) > _MOST_MERGING:  # as where the exports of several doses were joined
        movies += [
            encode_labels(np.ravel(contents.load(each)))
            for each in stimulus
            if _parts(key, codes_of(contents, each))
        ]
        key = combined(own, *(codes for codes, _ in movies))

    def name_of(row: int) -> str:
        return " / ".join(texts[codes[row]] for codes, texts in (*movies, (own, labels)))

    dividing = _dividing_tracks(key, times)
    if _share_merging(key, times) > _MOST_MERGING:
        row = next(frames[0][0] for frames in dividing if len(frames[0]) > 1)
        raise MlpwsError(
            f"The track {quoted(name_of(row))} has several readings at one time from its start, which no dividing cell "
            f"would have; give {Option('dataset.trial')} all the columns that tell tracks apart, or pick rows with "
            f"{Option('dataset.where')}."
        )
    movie = combined(np.zeros_like(own), *(codes for codes, _ in movies))
    family = _families(contents, others, (own, labels), movie, key, times)
    branches, cell, is_unlinked = None, key, np.zeros(len(key), bool)
    findings = list(contents.findings)
    if dividing and (previous := _previous_rows(contents, dividing, key, times, source.decimal)) is not None:
        branches = branches_of(dividing, previous)
        cell, family = combined(key, branches.branch), key if family is None else family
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
    texts = np.array(
        [label_of_cell(row) if each >= 0 else "" for each, row in zip(cells, firsts, strict=True)], object
    )
    labelled = replace(track, load=lambda: texts[places])
    variables = [labelled if each is track else each for each in contents.variables]
    contents = blanked(replace(contents, variables=variables, findings=findings), is_unlinked)
    return Tracked(contents, source.model_copy(update={"trial": track.name}), branches, family)


def _movies(
    contents: Contents, time: Variable, others: Sequence[Variable], key: Integers
) -> list[tuple[Integers, list[str]]]:
    """The labels of the wells, sites and the like within which tracks are numbered anew."""
    candidates = [encode_labels(np.ravel(contents.load(each))) for each in called(names.MOVIE, others)]
    if is_called(names.IMAGE, time) and (parents := called(names.PARENT_IMAGE, others)):
        # A movie begins with an image in which no cell has a past.
        images, image = np.unique(numbers_of(contents, time), return_inverse=True)
        has_past = np.bincount(image, numbers_of(contents, parents[0]) > 0, len(images)) > 0
        candidates.append(encode_labels(np.cumsum(~has_past)[image]))
    found = []
    for codes, labels in candidates:
        if _parts(key, codes):
            found.append((codes, labels))
            key = combined(key, codes)
    return found


def _parts(key: Integers, codes: Integers) -> bool:
    """Whether a column parts some tracks into several, and not into single rows as a measurement would."""
    is_tracked = key >= 0
    return bool(
        (codes[is_tracked] >= 0).all() and key.max() < combined(key, codes).max() < is_tracked.sum() / 2
    )


def _share_merging(key: Integers, times: Floats) -> float:
    """The share of the tracks that have several rows at their first time."""
    rows = np.flatnonzero((key >= 0) & ~np.isnan(times))
    starts = np.full(key.max() + 1, np.inf)
    np.minimum.at(starts, key[rows], times[rows])
    return float(np.sum(np.bincount(key[rows], times[rows] == starts[key[rows]]) > 1) / max(len(starts), 1))


def _dividing_tracks(key: Integers, times: Floats) -> list[list[Integers]]:
    """The rows at each time, of every track that has several at some time."""
    moment = combined(key, np.where(np.isnan(times), -1, np.unique(times, return_inverse=True)[1]))
    rows = np.flatnonzero(moment >= 0)
    doubled = rows[np.bincount(moment[rows])[moment[rows]] > 1]
    return frames_of_tracks(key, times, rows[np.isin(key[rows], key[doubled])]) if len(doubled) else []


def _previous_rows(
    contents: Contents, tracks: list[list[Integers]], key: Integers, times: Floats, decimal: str | None
) -> Integers | None:
    """Each row's previous one: as CellProfiler states it, or else by position. None if the table has neither."""

    def filled(pattern: str) -> list[Floats]:
        columns = called(pattern, contents.variables)
        numbers = [to_floats(np.ravel(contents.load(each)), each.label, decimal) for each in columns]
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
    """The rows of daughters, where nothing tells which sister a row belongs to."""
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
    tracks: tuple[Integers, list[str]],
    movie: Integers,
    key: Integers,
    times: Floats,
) -> Integers | None:
    """Each row's family, where daughters get new tracks and a column names their lineage or their mother."""
    if lineages := called(names.LINEAGE, others):
        codes = np.where(numbers_of(contents, lineages[0]) < 0, -1, codes_of(contents, lineages[0]))
        return np.where(codes < 0, key, key.max() + 1 + combined(movie, codes))
    if mothers := called(names.MOTHER_TRACK, others) or called(names.MOTHER, others):
        own, labels = tracks
        codes, texts = encode_labels(np.ravel(contents.load(mothers[0])))
        pairs = np.unique(np.column_stack([key, movie, own, codes])[key >= 0], axis=0).tolist()
        keys = {(place, labels[code]): track for track, place, code, _ in pairs}
        links = [(track, keys.get((place, texts[code]), -1)) for track, place, _, code in pairs if code >= 0]
        return families(key, np.array(links, np.int64).reshape(-1, 2), times)
    return None
