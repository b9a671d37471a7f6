"""Finding the header of a table among titles and comments, and naming its columns.

A cell is a value (a number, a time, true or false), missing, or else text. A plain row is neither empty nor a
comment.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.formats.row_index import role_of_index
from mlpws.io.readers.parsing.names import folded, spellings, split_unit, time_unit
from mlpws.io.readers.parsing.numbers import MISSING, TRUTH, is_number, tidied
from mlpws.io.readers.parsing.times import is_time

HEAD_ROWS = 400  # the header is sought among so many
COMMENT_MARKS = ("#", "%", "//")

Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    """The names of a table's columns, and where its data begin."""

    names: list[str]  # empty where there is no header
    first_data_row: int


def is_comment(line: str) -> bool:
    """Say whether a line is a comment. A spreadsheet's `#N/A` or `#DIV/0!` is a cell, whose row must not vanish."""
    line = line.lstrip()
    return line.startswith(COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?]|#{3,}[,;\t] *[-+.\d])", line)


def is_skipped(first_cell: str, labels: Collection[str]) -> bool:
    """Say whether a row is a comment, given the `labels` that only begin as one does."""
    return is_comment(first_cell) and first_cell.strip() not in labels


def is_value(cell: str) -> bool:
    text = tidied(cell)
    return is_number(text) or is_time(text) or text in TRUTH


def find_header(rows: Sequence[Row], wanted: Sequence[str], file: str, labels: Collection[str]) -> Header:
    """Find the header among the first `rows` of a table.

    `wanted` are the names that the user asked for. `labels` are the first cells that only look like comments.
    """
    plain = [index for index, row in enumerate(rows) if _filled(row) and not is_skipped(row[0], labels)]
    first = _first_row_of_values(rows, plain)
    above = [index for index in plain if index < first]
    names = {folded(name) for name in wanted if not name.isdecimal() and "*" not in name}
    named = [
        index for index in plain if names and names <= {s for cell in rows[index] for s in spellings(cell)}
    ]

    restated = [upper for upper, lower in pairwise(above[:-1]) if _restates(rows[lower], rows[upper])]
    if restated and (not named or restated[0] in named):
        return _restated_header(rows, above, restated[0])
    if stacked := _stacked_names([rows[index] for index in above]):
        return Header(stacked, above[-1] + 1)
    # A header that the names prove goes first, so that a faulty first row is never taken for a title.
    if named and sum(first <= index < named[0] and len(rows[index]) >= len(names) for index in plain) < 3:
        header = max((index for index in named if index < first), default=named[0])
        return _header_at(rows, plain, header, first)
    if first == len(rows):
        raise MlpwsError(
            f"{file} has no rows of numbers near its top; check that it is the right, complete file."
        )
    if _numbers_the_columns(rows[first]):
        return _header_at(rows, plain, first, first)
    if len(above) > 1 and _heads(rows[above[-2]], rows[above[-1]], rows[first]):
        return _header_at(rows, plain, above[-2], first)
    if above and _may_be_header(rows[above[-1]], rows[first]):
        return _header_at(rows, plain, above[-1], first)
    faulty = [index for index in above if _looks_like_data(rows[index], rows[first])]
    return Header(_commented_names(rows[:first], rows[first]), min(faulty, default=first))


def _header_at(rows: Sequence[Row], plain: Sequence[int], header: int, first_values: int) -> Header:
    """Return the header in the row `header`, together with any rows of units or descriptions that follow it."""
    headings = [cell.strip() for cell in rows[header]]
    last = header
    for below in (index for index in plain if index > header):
        if _is_unit_row(rows[below], headings) and (last == header or below < first_values):
            headings = _with_units(headings, rows[below])
        elif below >= first_values or len(rows[below]) < 2 or not all(map(is_text, rows[below])):
            break
        last = below
    return Header(headings, last + 1)


def _restated_header(rows: Sequence[Row], above: Sequence[int], header: int) -> Header:
    """Return a header of several rows as TrackMate writes it. `above` are the plain rows above the values."""
    units = [rows[index] for index in above[1:] if any(cell.strip().startswith("(") for cell in rows[index])]
    headings = [cell.strip() for cell in rows[header]]
    faulty = [index for index in above if 2 * sum(map(is_value, rows[index])) > _filled(rows[index])]
    start = min((index for index in faulty if index > header), default=above[-1] + 1)
    return Header(_with_units(headings, units[-1]) if units else headings, start)


def _with_units(headings: Row, units: Row) -> list[str]:
    """Return the headings, each with the unit of time that stands below it unless it states one already."""
    pairs = zip_longest(headings, map(time_unit, units), fillvalue="")
    return [f"{name} ({unit})" if unit and not split_unit(name)[1] else name for name, unit in pairs]


def _restates(row: Row, headings: Row) -> bool:
    """Say whether a row spells the headings above it anew, as TrackMate does with `TRACK_ID` and `Track ID`."""
    pairs = zip(headings, row, strict=False)
    return sum(upper != lower and folded(upper) == folded(lower) != "" for upper, lower in pairs) >= 2


def _stacked_names(above: Sequence[Row]) -> list[str]:
    """Return names such as `nose/x` and `tail/x`, where rows above tell repeated headings apart; or else none."""
    if len(above) > 2 and _filled(above[-1]) == 1 and above[-1][0].strip():  # pandas names its index in a row
        rest = _stacked_names(above[:-1])
        return [above[-1][0].strip(), *rest[1:]] if rest else []
    if len(above) < 2 or any(map(is_value, above[-1])) or _is_unit_row(above[-1], above[-2]):
        return []
    names = lowest = [cell.strip() for cell in above[-1]]
    for row in reversed(above[:-1]):
        repeats = {name for name, count in Counter(names).items() if name and count > 1}
        if not repeats or _filled(row) < 2:
            break
        # A spreadsheet keeps the heading of merged cells in the first of them.
        cells = [cell.strip() for cell in (*row, *[""] * len(names))][: len(names)]
        spread = list(cells)
        for place in range(1, len(spread)):
            spread[place] = spread[place] or spread[place - 1]
        names = [
            "/".join(filter(None, (upper, name))) if name in repeats else name or own
            for upper, own, name in zip(spread, cells, names, strict=True)
        ]
    filled = list(filter(None, names))
    return names if names != lowest and len(set(filled)) == len(filled) else []


def table_contents(frame: pd.DataFrame, names: Sequence[str], file: str) -> Contents:
    """Return the columns of a parsed table under these `names`, or under their numbers if there are none."""
    if frame.empty:
        raise MlpwsError(f"{file} has no rows of data; check that it is the right, complete file.")
    variables = []
    for place, (_, column) in enumerate(frame.items()):
        name = names[place] if place < len(names) else ""
        if name or column.notna().any():
            name = name or (f"unnamed {place + 1}" if names else str(place + 1))
            variables.append(Variable(name, len(column), partial(_cells, column)))
    if variables and variables[0].name == "unnamed 1":  # as pandas and R save their index
        index = frame.dropna(how="all").iloc[:, 0].infer_objects()
        variables[0] = replace(variables[0], axis=role_of_index(_cells(index), None))
    return Contents(file, variables, "table" if names else "headerless table")


def _cells(column: "pd.Series[Any]") -> Any:
    return (
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(object, na_value=np.nan)
    )


def _filled(row: Row) -> int:
    """Count the cells that are not empty."""
    return sum(bool(cell.strip()) for cell in row)


def is_text(cell: str) -> bool:
    return tidied(cell) not in MISSING and not is_value(cell)


def _first_row_of_values(rows: Sequence[Row], plain: Sequence[int]) -> int:
    """Return the first row with no text in the columns that hold values further down."""
    tail = [rows[index] for index in plain[len(plain) // 2 :][-20:]]
    columns = list(zip_longest(*tail, fillvalue=""))
    numeric = {k for k, cells in enumerate(columns) if sum(map(is_value, cells)) > sum(map(is_text, cells))}
    for index in plain:
        cells = [cell for k, cell in enumerate(rows[index]) if k in numeric]
        # A heading over a column that runs out early is text where the tail has nothing.
        beyond = [cell for k, cell in enumerate(rows[index]) if k >= len(columns) or not _filled(columns[k])]
        if (
            _filled(cells)
            and not any(map(is_text, cells))
            and (any(map(is_value, cells)) or not any(map(is_text, beyond)))
        ):
            return index
    return len(rows)


def _numbers_the_columns(row: Row) -> bool:
    """Say whether a row is pandas's header of unnamed columns: 0, 1 and so on, after an empty cell for its index."""
    return len(row) > 1 and list(row) == ["", *map(str, range(len(row) - 1))]


def _may_be_header(row: Row, data: Row) -> bool:
    """Say whether a row could head the row `data`.

    Headings may be whole numbers, as of cells, but do not start as a fraction or a clock time does.
    """
    if any(re.match(r"[-+]?\d*[.,:]\d", cell.strip()) for cell in row) or 2 * _filled(row) < _filled(data):
        return False
    is_title = _filled(row) == 1 and _filled(data) > 1 and bool(row[0].strip())
    return not is_title


def _heads(upper: Row, row: Row, data: Row) -> bool:
    """Say whether the row `upper` is the header, so that `row` below it holds units or is a faulty row of data."""
    if len(upper) != len(data) or any(map(is_value, upper)) or 2 * _filled(upper) <= _filled(data):
        return False
    return _is_unit_row(row, upper) or _looks_like_data(row, data) or not _may_be_header(row, data)


def _looks_like_data(row: Row, data: Row) -> bool:
    starts_alike = bool(re.match(r"\s*[-+.]?\d", row[0])) == is_value(data[0])
    return len(row) == len(data) and starts_alike and (len(row) == 1 or any(map(is_value, row)))


def _is_unit_row(row: Row, headings: Row) -> bool:
    if any(map(is_value, row)):
        return False
    # The heading `s` also spells a unit, so a unit counts only under the name of a time.
    return all(cell.strip()[:1] in "([-" for cell in row) or any(
        time_unit(cell) and re.search(r"time|^t$|^spikes?$|^events?$", folded(heading))
        for heading, cell in zip(headings, row, strict=False)
    )


def _commented_names(above: Sequence[Row], data: Row) -> list[str]:
    """Return the names in the last comment, where `numpy.savetxt` and gnuplot put the header; or else none."""
    last = next((row for row in reversed(above) if _filled(row)), None)
    if last is None or not is_comment(last[0]):
        return []
    names = [last[0].strip().lstrip("#%/ "), *(cell.strip() for cell in last[1:])]
    if not names[0] and len(names) > len(data):
        del names[0]
    is_header = (
        len(names) == len(data) and not any(map(is_value, names)) and not any(":" in name for name in names)
    )
    return names if is_header else []
