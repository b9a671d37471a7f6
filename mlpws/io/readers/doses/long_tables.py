"""Finding the time and the trial in a table with a row for each reading, under a tracker's names too.

The `keys` of a table are the columns that together name each row's trial.
"""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Integers
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses.tracker_names import (
    ELAPSED,
    FRAME,
    IMAGE,
    SPOT_TIME,
    TRACK,
    called,
    first_called,
    is_called,
)
from mlpws.io.readers.doses.tracks import Tracked, as_cells_of_tracks, without_untracked
from mlpws.io.readers.doses.values import has_labels
from mlpws.io.readers.parsing.headings import places_in_time
from mlpws.io.readers.parsing.labels import combined
from mlpws.io.readers.parsing.numbers import is_number, tidied
from mlpws.io.readers.parsing.times import is_time, load_times
from mlpws.io.readers.tables.row_order import refuse_overlooked_time
from mlpws.io.readers.tables.rows import numbers_of
from mlpws.settings.datasets import File


def with_time_and_tracks(contents: Contents, source: File) -> Tracked:
    """Return the table with a label for each tracked cell, and a `source` that names its time and track.

    A table that needs neither, such as a wide one, is returned as it is.
    """
    unchanged = Tracked(contents, source)
    named_keys = _named_trial(source)
    if contents.kind != "table" and not (contents.is_table and named_keys):
        return unchanged
    if source.time is False or not all(contents.has(each) for each in (source.time, *named_keys) if each):
        return unchanged  # which lie in files of their own
    stimulus, response, unused = _roles(contents, source)
    keys = contents.select(named_keys, "trial")
    if source.trial is None and (
        trial := contents.detect(None, "trial", TRIAL_NAMES, [*stimulus, *response])
    ):
        keys = [trial]
    track = first_called(TRACK, unused if source.trial is None else keys)
    if not source.time and _is_wide(response, source, has_tracks=track is not None):
        return unchanged

    table = contents if track is None else without_untracked(contents, track, response[0])
    # From here on, each column is the one of that table.
    own = dict(zip(contents.variables, table.variables, strict=True))
    stimulus, response, unused, keys = (
        [own[each] for each in group] for group in (stimulus, response, unused, keys)
    )
    if track is not None:
        track = own[track]
    plain_time = table.detect(source.time, "time", TIME_NAMES, [*stimulus, *response])
    time = plain_time or _trackers_time(table, unused, [track] if track else keys, stimulus)
    if time is None:  # where one frame was picked, it still says that the rows of a track are no time course
        picked = table.select(list(source.where or ()), "where")
        time = first_called(f"{FRAME}|{SPOT_TIME}", picked) if track else None
    if time is None:
        if keys and (len(response) == 1 or source.layout != ("trial", "time")):
            refuse_overlooked_time(table, [each for each in unused if each not in keys], keys)
        return unchanged
    named = source.model_copy(update={"time": time.name})
    if (
        track
        and table.load_labels(time).codes.max() > 0
        and (track in keys or _are_side_by_side(table, keys, track, time, source.decimal))
    ):
        others = [each for each in unused if each not in (time, track, *keys)]
        outer = [each for each in keys if each is not track]
        return as_cells_of_tracks(table, named, track, time, outer, stimulus, others)
    return unchanged if plain_time else Tracked(table, named)


def _named_trial(source: File) -> tuple[str, ...]:
    if isinstance(source.trial, tuple):
        return source.trial
    return (source.trial,) if source.trial else ()


def _roles(contents: Contents, source: File) -> tuple[list[Variable], list[Variable], list[Variable]]:
    """Return the columns of the stimulus, those of the response, and all that are no signal."""
    is_apart = source.stimulus_path is not None
    stimulus = [] if is_apart else contents.select_signal(source.stimulus, "stimulus")
    response = contents.select_signal(source.response, "response", is_apart)
    given = contents.select([each for each in source.given or () if contents.has(each)], "given")
    signals = {*stimulus, *response, *given}
    return stimulus, response, [each for each in contents.variables if each not in signals]


def _is_wide(response: Sequence[Variable], source: File, has_tracks: bool) -> bool:
    """Say whether the times run along the columns, as the headings or the layout show."""
    if len(response) == 1:
        return False
    if source.layout == ("trial", "time") and not has_tracks:
        return not source.trial
    stated = places_in_time([each.name for each in response])
    return stated is not None and len(stated[1]) > 1 and stated[2] is not None


def _trackers_time(
    contents: Contents, unused: Sequence[Variable], keys: Sequence[Variable], stimulus: Sequence[Variable]
) -> Variable | None:
    """Return the column that gives the time under a tracker's name: one that states its unit, or else the frame."""
    # Without trials, images may be fields of view, and an `hour` may be part of a date.
    elapsed = called(ELAPSED if keys else SPOT_TIME, unused)
    with_unit = [each for each in elapsed if each.stated_unit]
    candidates = [*with_unit, *called(FRAME, unused), *elapsed, *(called(IMAGE, unused) if keys else ())]
    if not candidates:
        return None
    trial = _trials(contents, keys)
    holds_cells = bool(called(TRACK, keys)) or any(
        has_labels(contents.load_column(each)) for each in stimulus
    )
    for column in candidates:
        codes, labels = contents.load_labels(column)
        rows = np.flatnonzero((trial >= 0) & (codes >= 0))
        # CellProfiler fills the metadata that it could not extract with zeros.
        if not len(rows) or combined(trial[rows], codes[rows]).max() + 1 < 1.5 * len(np.unique(trial[rows])):
            continue
        if not holds_cells and not any(is_number(each) or is_time(each) for each in map(tidied, labels)):
            continue  # names of pictures
        rows = rows[np.argsort(trial[rows], kind="stable")]
        steps = np.diff(numbers_of(contents, column)[rows])[np.diff(trial[rows]) == 0]
        # The frames of a stimulus last for several samples, and a count of all rows says nothing new.
        is_in_order = (steps >= 0).all() and ((steps == 0).any() or (not keys and (steps == 1).all()))
        if holds_cells or column in with_unit or not is_in_order:
            return column
    return None


def _trials(contents: Contents, keys: Sequence[Variable]) -> Integers:
    """Return each row's trial, or -1 where it has none."""
    return combined(
        np.zeros(contents.variables[0].size, np.int64), *(contents.load_labels(each).codes for each in keys)
    )


def _are_side_by_side(
    contents: Contents, keys: Sequence[Variable], track: Variable, time: Variable, decimal: str | None
) -> bool:
    """Say whether the tracks within a trial overlap in time, and so are not the parts of one recording."""
    trial = _trials(contents, keys)
    own = _trials(contents, [*keys, track])
    times, _ = load_times(contents, time, decimal)
    rows = np.flatnonzero((own >= 0) & ~np.isnan(times))
    rows = rows[np.lexsort((times[rows], trial[rows]))]
    has_ties = ((np.diff(times[rows]) == 0) & (np.diff(trial[rows]) == 0)).any()
    return bool(has_ties or np.count_nonzero(np.diff(own[rows])) > own.max() or is_called(IMAGE, time))
