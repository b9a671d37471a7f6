"""Guessing the keys that would read a table of cells and doses. Each guess is tried on the reader itself.

A *category* is a column whose values recur, such as a dose, a well or a cell line.
"""

import itertools
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.cli.inspection.overrides import name_as_key, name_as_value, override
from mlpws.cli.inspection.tracks import likely_readings, track_keys
from mlpws.core.dose_cells import DoseCells
from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import TIME_NAMES, TRIAL_NAMES, Contents, Variable
from mlpws.io.readers.doses import tracker_names as names
from mlpws.io.readers.doses.tracker_names import called
from mlpws.io.readers.doses.values import has_labels, recurs
from mlpws.io.readers.files.reading import doses_if_any
from mlpws.io.readers.parsing.headings import parsed_headings
from mlpws.io.readers.parsing.labels import encode_labels
from mlpws.io.readers.parsing.names import folded, split_unit
from mlpws.settings.datasets import File

# Patterns of the usual headings.
_STIMULUS = ".*(stim|input|condition).*|s"
_CELL = ".*(cell|track|object|roi).*|id|label"
_GROUP = rf"{names.MOVIE}|.*(well|fov|field|site|plate|dish|replicate|batch).*"
_TIME = rf"{names.FRAME}|(frame|minute|hour).*|min|.*time.*"

_MOST_TRIED = 12  # guesses, each of which reads the whole table
_MOST_COLUMNS = 64  # that are looked at whatever their names

Keys = dict[str, Any]


def dose_keys(contents: Contents) -> tuple[Keys, list[str]] | None:
    """Return keys that do read the table as doses, and hints on its other columns. None if no guess reads it."""
    if contents.kind != "table":
        return None
    frames = called(f"{names.FRAME}|{names.IMAGE}|{names.SPOT_TIME}", contents.variables)
    # In a tracker's table, numbered headings are channels and not times.
    is_tracked = bool(frames and called(names.TRACK, contents.variables))
    readings = [] if is_tracked else _longest_series(contents)
    in_series = set(readings)
    others = [each for each in contents.variables if each not in in_series]
    others = others[:_MOST_COLUMNS] + called(f"{names.DOSE}|{_GROUP}", others[_MOST_COLUMNS:])[:_MOST_TRIED]
    categories = [each for each in others if _is_category(contents, each)]
    guesses = itertools.islice(_guesses(contents, others, categories, readings), _MOST_TRIED)
    keys = next((guess for guess in guesses if _cells(contents, guess)), None)
    if keys is None:
        return None
    for column in called(_GROUP, categories):
        with_group = keys | {"group": name_as_value(contents, column)}
        if _fills_folds(contents, with_group):
            keys = with_group
            break
    hints = [_hint(contents, each, keys) for each in categories]
    return keys, [hint for hint in hints if hint]
    frames = called(f"{names.FRAME}|{names.IMAGE}|{names.SPOT_TIME}", contents.variables)
    is_tracked = bool(
        frames and called(names.TRACK, contents.variables)
    )  # its numbered headings are channels
    readings = [] if is_tracked else _longest_series(contents)
    in_series = set(readings)
    others = [each for each in contents.variables if each not in in_series]
    others = others[:_MOST_COLUMNS] + called(f"{names.DOSE}|{_GROUP}", others[_MOST_COLUMNS:])[:_MOST_TRIED]
    kinds = [each for each in others if _is_category(contents, each)]
    for keys in itertools.islice(_guesses(contents, others, kinds, readings), _MOST_TRIED):
        if _cells(contents, keys):
            groups = [name_as_value(contents, each) for each in called(_GROUP, kinds)]
            group = next((each for each in groups if _fills_folds(contents, keys | {"group": each})), None)
            keys |= {"group": group} if group else {}
            return keys, [hint for each in kinds if (hint := _hint(contents, each, keys))]
    return None


def _cells(contents: Contents, keys: Keys) -> DoseCells | None:
    with suppress(MlpwsError):
        return doses_if_any(contents, File(path=Path(), **keys))
    return None


def _fills_folds(contents: Contents, keys: Keys) -> bool:
    """Whether every dose has several groups, without which it could not be told from its group."""
    cells = _cells(contents, keys)
    return cells is not None and all(
        np.ptp(cells.independent[cells.dose == each]) for each in set(cells.dose)
    )


def _longest_series(contents: Contents) -> list[Variable]:
    """Return the largest set of columns whose headings differ only in a time, if there is any."""
    series: dict[str, list[Variable]] = {}
    headings = parsed_headings([each.name for each in contents.variables])
    for column, heading in zip(contents.variables, headings, strict=True):
        if heading:
            series.setdefault(heading.series, []).append(column)
    longest = max(series.values(), key=len, default=[])
    return longest if len(longest) > 1 else []


def _pattern_or_names(contents: Contents, columns: list[Variable]) -> str | list[str]:
    """Return one name with `*` for the time if that takes these columns and no others, or else all their names."""
    first, last = columns[0].name, columns[-1].name
    start = re.sub(r"[\d:.,]+$", "", _shared_start(first, last))
    end = re.sub(r"^[\d:.,]+", "", _shared_start(first[::-1], last[::-1])[::-1])
    with suppress(MlpwsError):
        if contents.select([f"{start}*{end}"], "response") == columns:
            return f"{start}*{end}"
    return [name_as_value(contents, each) for each in columns]


def _shared_start(first: str, second: str) -> str:
    pairs = itertools.takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))
    return "".join(letter for letter, _ in pairs)


def _guesses(
    contents: Contents, others: list[Variable], categories: list[Variable], readings: list[Variable]
) -> Iterator[Keys]:
    """Yield keys for each layout that the table may have, the likeliest first.

    The `readings` are a series of columns in time. The `others` are all the rest, and include the `categories`.
    """

    def name(column: Variable) -> str:
        return name_as_value(contents, column)

    def is_text(column: Variable) -> bool:
        return has_labels(_values(contents, column))

    times = [each for each in others if _stem(each) in TIME_NAMES] or called(_TIME, others)
    # A category in words, such as `cell line`, is the least likely to tell one cell from another.
    cells = [each for each in called(_CELL, others) if not is_text(each) or each not in categories]
    cells += [each for each in others if _stem(each) in TRIAL_NAMES] + called(_CELL, categories)
    plain = [each for each in categories if each not in (*times, *cells, *called(_GROUP, categories))]
    doses = called(names.DOSE, categories) or called(_STIMULUS, plain) or plain
    if not doses:
        return
    stimulus = {"stimulus": name(doses[0])}
    is_called_dose = bool(called(names.DOSE, doses[:1]))

    # A row for each cell, and a column for each time.
    if readings and not times:
        keys: Keys = stimulus | {"response": _pattern_or_names(contents, readings)}
        if is_called_dose or _may_be_cells(contents, keys):
            yield keys | {"layout": ["trial", "time"]}

    # A row for each cell and time. A cell's number may be its own only within some categories, such as its well.
    signals = [each for each in (*others, *readings[:1]) if each not in (*categories, *times, *cells)]
    signals = likely_readings([each for each in signals if not is_text(each)])
    if not signals:
        return
    keys = stimulus | {"response": name(signals[0])}
    if tracks := track_keys(contents, keys):
        yield keys | tracks
    if cells:
        time = {"time": name(times[0])} if times else {}
        parts = [name(each) for each in categories if each not in (cells[0], *times)]
        for count in (0, 1, len(parts), 2):
            for within in itertools.combinations(parts, count):
                yield keys | {"trial": [*within, name(cells[0])] if within else name(cells[0])} | time

    # A row for each cell, with one reading.
    if not times and is_called_dose:
        yield keys


def _may_be_cells(contents: Contents, keys: Keys) -> bool:
    """Whether each row seems to be a cell, because the reader takes it for one or asks only for a layout."""
    try:
        return doses_if_any(contents, File(path=Path(), **keys)) is not None
    except MlpwsError:
        return True


def _hint(contents: Contents, column: Variable, keys: Keys) -> str | None:
    """Return a line on what the keys do with a category, or on an option that could use it."""
    name = name_as_value(contents, column)
    if name == keys.get("group"):
        return f"The cells of each {column.name} are kept together, since they may not be independent"
    if name in (keys["stimulus"], keys.get("time")) or called(_CELL, [column]):
        return None
    if called(_GROUP, [column]):
        if not _fills_folds(contents, keys | {"group": name}):
            return None
        word = shlex.quote(override("dataset.group", name))
        return f"{word} would keep the cells of each {column.name} together"
    if not (key := name_as_key(contents, column)):
        return None
    first = encode_labels(_values(contents, column))[1][0]
    return f"{shlex.quote(override(f'+dataset.where.{key}', first))} would take only those rows"


def _is_category(contents: Contents, column: Variable) -> bool:
    if called(names.BOOKKEEPING, [column]):
        return False
    codes, labels = encode_labels(_values(contents, column))
    is_group = bool(called(_GROUP, [column])) and 2 * len(labels) <= len(codes)
    return len(labels) > 1 and (recurs(codes) or is_group)


def _stem(column: Variable) -> str:
    return folded(split_unit(column.name)[0])


def _values(contents: Contents, column: Variable) -> Any:
    return np.ravel(contents.load(column))
