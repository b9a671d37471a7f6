"""Tell labels that begin with a comment mark, as the clone `#12` does, from comments and rows that were struck out."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise, zip_longest

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.formats.table import Row, is_comment, is_text, is_value
from mlpws.io.readers.parsing.numbers import MISSING, tidied
from mlpws.io.readers.wording import quoted

_REMARK = re.compile(r"\s*[#%/]+\s+[^\d\s]")  # words after a mark and a space
_MODEL_ROWS = 20  # that show what a row of data looks like


def labels_in_head(head: Sequence[Row]) -> set[str]:
    """Return the marked labels among a table's first rows, which the search for its header counts as rows."""
    headings = (k for k, row in enumerate(head) if not _is_marked(row) and _is_all_text(row))
    rows = head[next(headings, -1) + 1 :]
    return _sorted_out(rows, rows, lambda: [row[0] for row in rows if row])[0]


def marked_labels(
    rows: Iterable[Row], head: Sequence[Row], first_column: Callable[[], Iterable[str]], file: str
) -> set[str]:
    """Return the first cells of `rows` that begin with a comment mark and yet are labels.

    `head` holds the first rows below the header, which show what a row of data looks like.
    """
    labels, doubtful = _sorted_out(rows, head, first_column)
    if doubtful:
        raise MlpwsError(
            f"The rows of {file} that begin with {quoted(min(doubtful))} could be data with that label, or struck "
            "out; remove the mark to keep them, or put a space after it to leave them out."
        )
    return labels


def _sorted_out(
    rows: Iterable[Row], head: Sequence[Row], first_column: Callable[[], Iterable[str]]
) -> tuple[set[str], set[str]]:
    """Return the marked first cells that are labels, and those that could be either."""
    marked = _shaped_like_data([row for row in rows if _may_be_data(row)], head)
    if not marked:
        return set(), set()
    others = [cell.strip() for cell in first_column() if not is_comment(cell) and tidied(cell) not in MISSING]
    distinct = set(others)
    if _are_measured(others, distinct):
        return set(), set()
    shapes = set(map(_shape, distinct))
    labels, doubtful = set(), set()
    for cell in marked:
        bare = cell.lstrip("#%/ ")
        # Without its mark, a row that was struck out begins as the others do.
        if _shape(bare) not in shapes:
            labels.add(cell)
        elif bare.isdecimal() and cell == f"#{bare}" and bare not in distinct:
            doubtful.add(cell)
    return labels, doubtful


def _shaped_like_data(marked: Sequence[Row], head: Sequence[Row]) -> set[str]:
    """Return the first cells of the rows that have numbers where the table has them, and no words there."""
    if not marked:
        return set()
    with_values = [row for row in head if any(map(is_value, row[1:]))]
    models = [row for row in with_values if not _is_marked(row)] or list(filter(_may_be_data, with_values))
    models = models[-_MODEL_ROWS:]
    columns = list(enumerate(zip_longest(*models, fillvalue="")))[1:]
    numeric = [k for k, cells in columns if any(map(is_value, cells)) and not any(map(is_text, cells))]
    narrowest = min(map(len, models), default=0)
    found: set[str] = set()
    for row in marked:
        if row[0].strip() not in found and len(row) >= narrowest:
            cells = [row[k] for k in numeric if k < len(row)]
            if any(map(is_value, cells)) and not any(map(is_text, cells)):
                found.add(row[0].strip())
    return found


def _are_measured(cells: Sequence[str], distinct: set[str]) -> bool:
    """Say whether a column holds measurements, times or a running count, among which no label belongs."""
    if not cells or not all(map(is_value, distinct)):
        return False
    if not all(map(str.isdecimal, distinct)):
        return True
    return all(earlier < later for earlier, later in pairwise(map(int, cells)))


def _shape(cell: str) -> str:
    """Return a cell with 0 for each of its numbers, so that `A12` and `A7` are alike."""
    return re.sub(r"\d+", "0", cell)


def _is_marked(row: Row) -> bool:
    return bool(row) and is_comment(row[0])


def _may_be_data(row: Row) -> bool:
    """Say whether a row begins with a comment mark, and yet could be data.

    A mark alone is no label. It is what remains of a comment in a table that spaces divide.
    """
    return _is_marked(row) and bool(row[0].strip("#%/ ")) and not _REMARK.match(row[0])


def _is_all_text(row: Row) -> bool:
    return sum(map(is_text, row)) > 1 and not any(map(is_value, row))
