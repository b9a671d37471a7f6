"""Excel workbooks, of which one sheet is read as a table."""

import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, fits_pattern
from mlpws.io.readers.formats.comments import labels_in_head, marked_labels
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.formats.table import HEAD_ROWS, find_header, is_comment, is_skipped, table_contents
from mlpws.io.readers.parsing.names import folded, spellings
from mlpws.io.readers.wording import listed, quoted

_REMEDY = "save the sheet as CSV"
_LAST_ROW = 1_048_576  # Excel's own limit


def read_workbook(path: Path, archive: zipfile.ZipFile, file: str, hints: Hints) -> Contents:
    """Read one sheet of an Excel workbook as a table."""
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_size(f"Unpacking {file}", unpacked, limits.MAX_WORKBOOK_BYTES, "bytes", _REMEDY)
    # openpyxl warns of styles and extensions that it skips, none of which hold data.
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),
        path.open("rb") as stream,
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)) as workbook,
    ):
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly, which would cut off rows
        rows = _read_rows(_choose_sheet(workbook.worksheets, hints, file), file)
    head = [_as_text(row) for row in rows[:HEAD_ROWS]]
    header = find_header(head, hints.names, file, labels_in_head(head))
    data = _without_comments(rows[header.first_data_row :], file)
    width = max([len(header.names), *map(len, data)])
    frame = pd.DataFrame([row + (None,) * (width - len(row)) for row in data], dtype=object)
    return table_contents(frame, header.names, file)


def _without_comments(rows: Sequence[tuple[Any, ...]], file: str) -> list[tuple[Any, ...]]:
    firsts = [str(row[0]) if row and row[0] is not None else "" for row in rows]
    width = max(map(len, rows), default=0)
    marked = [
        _as_text(row + (None,) * (width - len(row)))
        for row, first in zip(rows, firsts, strict=True)
        if is_comment(first)
    ]
    labels = marked_labels(marked, list(map(_as_text, rows[:HEAD_ROWS])), lambda: firsts, file)
    return [row for row, first in zip(rows, firsts, strict=True) if not is_skipped(first, labels)]


def _as_text(row: tuple[Any, ...]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _choose_sheet(sheets: list[Any], hints: Hints, file: str) -> Any:
    """Return the sheet that is named, or else the only one with data, or the only one with the columns asked for."""
    key = str(Option(f"dataset.{hints.key_prefix}sheet"))
    titles = [sheet.title for sheet in sheets]
    if hints.sheet is not None:
        matches = [sheet for sheet in sheets if sheet.title == hints.sheet]
        matches = matches or [sheet for sheet in sheets if folded(sheet.title) == folded(hints.sheet)]
        if len(matches) != 1:
            raise MlpwsError(
                f"{file} has no sheet {quoted(hints.sheet)}; set {key} to one of {listed(titles)}."
            )
        return matches[0]
    heads = {
        sheet: list(map(_as_text, sheet.iter_rows(max_row=HEAD_ROWS, values_only=True))) for sheet in sheets
    }
    matches = [sheet for sheet in sheets if any(map(any, heads[sheet]))] or sheets[:1]
    if len(matches) > 1 and hints.names:
        matches = [sheet for sheet in matches if _has_names(list(chain(*heads[sheet])), hints.names)]
    if len(matches) > 1 and hints.names:  # a sheet of notes may explain the names, one below the other
        matches = [sheet for sheet in matches if any(_has_names(row, hints.names) for row in heads[sheet])]
    if len(matches) != 1:
        raise MlpwsError(f"{file} has several sheets; set {key} to one of {listed(titles)}.")
    return matches[0]


def _has_names(cells: Sequence[str], names: Sequence[str]) -> bool:
    return all(
        any(folded(name) in spellings(cell) or fits_pattern(cell, name) for cell in cells if cell)
        for name in names
    )


def _read_rows(sheet: Any, file: str) -> list[tuple[Any, ...]]:
    """Return the rows of a sheet, each without the empty cells at its end."""
    rows: list[tuple[Any, ...]] = []
    width = 1
    for row in sheet.iter_rows(values_only=True):
        filled = len(row)
        while filled and row[filled - 1] is None:
            filled -= 1
        rows.append(tuple(row[:filled]))
        width = max(width, filled)
        limits.check_size(file, len(rows), _LAST_ROW, "rows", _REMEDY)
        limits.check_size(file, len(rows) * width, limits.MAX_WORKBOOK_CELLS, "cells", _REMEDY)
    return rows
