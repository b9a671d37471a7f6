"""Excel workbooks."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from mlpws.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.formats.table import HEAD_ROWS, find_header, is_comment, table_contents
from mlpws.io.readers.names import folded, spellings
from mlpws.io.readers.wording import listed, quoted
from mlpws.options import Option

_REMEDY = "save the sheet as CSV"
_LAST_ROW = 1_048_576  # Excel's own limit


def read_workbook(path: Path, archive: zipfile.ZipFile, file: str, hints: Hints) -> Contents:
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
    header = find_header(head, hints.names, file)
    data = [
        row
        for row in rows[header.first_data_row :]
        if not (row and isinstance(row[0], str) and is_comment(row[0]))
    ]
    width = max([len(header.names), *map(len, data)])
    frame = pd.DataFrame([row + (None,) * (width - len(row)) for row in data], dtype=object)
    return table_contents(frame, header.names, file)


def _as_text(row: tuple[Any, ...]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _choose_sheet(sheets: list[Any], hints: Hints, file: str) -> Any:
    """The sheet that is named, or else the only one with data, or the only one with the columns asked for."""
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
        sheet: [
            cell
            for row in sheet.iter_rows(max_row=HEAD_ROWS, values_only=True)
            for cell in row
            if cell is not None
        ]
        for sheet in sheets
    }
    matches = [sheet for sheet in sheets if heads[sheet]] or sheets[:1]
    if len(matches) > 1 and hints.names:
        wanted = {folded(name) for name in hints.names}
        matches = [
            sheet
            for sheet in matches
            if wanted <= {name for cell in heads[sheet] if isinstance(cell, str) for name in spellings(cell)}
        ]
    if len(matches) != 1:
        raise MlpwsError(f"{file} has several sheets; set {key} to one of {listed(titles)}.")
    return matches[0]


def _read_rows(sheet: Any, file: str) -> list[tuple[Any, ...]]:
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
