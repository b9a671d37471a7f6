"""CSV, TSV and whitespace text."""

import csv
import io
import re
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents
from mlpws.io.readers.formats.comments import labels_in_head, marked_labels
from mlpws.io.readers.formats.decoding import to_utf8
from mlpws.io.readers.formats.exports import read_export
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.formats.table import (
    HEAD_ROWS,
    Row,
    find_header,
    is_comment,
    is_skipped,
    is_value,
    table_contents,
)
from mlpws.io.readers.parsing.numbers import (
    ambiguous_number,
    proven_decimal,
    reads_both_ways,
    tidied,
    to_floats,
)

WHITESPACE = " "  # stands for any run of spaces and tabs, as a delimiter
_LONGEST_LINE = 1_000_000  # bytes
_QUOTED = re.compile(r'"[^"]*"')
# A cell in quotation marks may hold line breaks. A mark that opens no such cell soon is an ordinary character.
_QUOTED_CELL = rb'(?<![^\n,;\t|])"(?:[^"]|""){0,1000}"(?![^\n,;\t|])'
_LINE = re.compile(rb'(?:%s|[^\n"]+|"){1,%d}' % (_QUOTED_CELL, _LONGEST_LINE + 1))
_MARKED_LINE = re.compile(rb"\n([ \t]*(?:#|%|//)[^\n]*)")
_COMMA_NUMBER = r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?"
# A bracketed unit belongs to the word before it, and a clock time to its date.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')
_DATE_THEN_TIME = re.compile(rb"(?<![\d\"])(\d{4}-\d\d-\d\d) (?=\d\d:\d\d)")


def read_text(path: Path, file: str, hints: Hints) -> Contents:
    """Read a table of text. Its first lines show the delimiter, the header and the decimal mark."""
    limits.check_size(file, path.stat().st_size, limits.MAX_TEXT_BYTES, "bytes", "save it as NPZ or HDF5")
    text = to_utf8(path.read_bytes(), file, hints.encoding)
    if export := read_export(text, file, partial(_columns, file=file, decimal=hints.decimal)):
        return export
    lines = _head(text, file)
    delimiter = _find_delimiter(list(lines.values()), hints.decimal, file)
    if delimiter == WHITESPACE and _DATE_THEN_TIME.search(text, 0, max(lines, default=0) + 100):
        text = _DATE_THEN_TIME.sub(rb"\1T", text)
        lines = _head(text, file)
    rows = [_split(line, delimiter) for line in lines.values()]
    limits.check_size(
        file, max(map(len, rows), default=0), limits.MAX_COLUMNS, "columns", "put time down the rows"
    )
    first_labels = labels_in_head(rows)
    header = find_header(rows, hints.names, file, first_labels)
    data = [row for row in rows[header.first_data_row :] if not is_skipped(row[0], first_labels)]
    if not data:
        raise MlpwsError(f"{file} has no rows of data; check that it is the right, complete file.")
    offset = list(lines)[header.first_data_row]
    names = header.names
    if len(data[0]) == len(names) + 1 and names and lines[offset].startswith('"1"'):
        names = ["", *names]  # R writes row names with no heading

    width = max(len(names), *map(len, data))
    limits.check_size(file, text.count(b"\n") * width, limits.MAX_VALUES, "values")
    # Blank lines stand in for all that is skipped, so that the parser's line numbers are the file's.
    body = b"\n" * text.count(b"\n", 0, offset) + text[offset:]
    del text
    if any(mark in body for mark in (b"#", b"%", b"//")):
        body = _without_comments(body, delimiter, data, file)
    frame = _parse(body, delimiter, width, hints.decimal or _find_decimal(data, delimiter, file), file)
    _check_widths(frame, len(names) or width, file)
    if delimiter == WHITESPACE:
        _check_no_short_rows(frame, len(names) or width, file)
    last_line = _unended_line(body)
    if last_line.strip() and len(_split(last_line, delimiter)) < min(map(len, data[:-1]), default=0):
        raise _truncated(file)
    return table_contents(frame, names, file)


def _unended_line(body: bytes) -> str:
    """Return what follows the last line break that is in no cell."""
    line = body[body.rfind(b"\n") + 1 :]
    if line.count(b'"') % 2:
        line = deque(_LINE.finditer(body), maxlen=1)[0][0]
    return line.decode().replace("\n", " ")


def _columns(body: bytes, delimiter: str, file: str, decimal: str | None) -> list[Floats]:
    """Return the columns of rows that hold numbers alone, as instruments export them."""
    first = body.lstrip().partition(b"\n")[0].decode()
    width = len(_split(first.rstrip(), delimiter))
    limits.check_size(file, body.count(b"\n") * width, limits.MAX_VALUES, "values")
    style = decimal or ("comma" if delimiter == "\t" and b"," in body and b"." not in body else "point")
    frame = _parse(body, delimiter, width, style, file)
    _check_widths(frame, width, file)
    if len(_split(body.rstrip().rpartition(b"\n")[2].decode(), delimiter)) < width:
        raise _truncated(file)
    numbers = [str(place + 1) for place in range(width)]
    columns = table_contents(frame.iloc[:, :width], numbers, file).variables
    return [to_floats(np.asarray(each.load()), f"column {each.name} of {file}", style) for each in columns]


def _head(text: bytes, file: str) -> dict[int, str]:
    """Return the first lines that are not blank, by offset. Comments, however many, do not use up the allowance."""
    lines = {}
    plain = 0
    for match in islice(_LINE.finditer(text), 50 * HEAD_ROWS):
        limits.check_size(
            f"A line of {file}", len(match[0]), _LONGEST_LINE, "bytes", "put time down the rows"
        )
        if (line := match[0].decode().replace("\n", " ")).strip():
            lines[match.start()] = line
            plain += not is_comment(line)
        if plain == HEAD_ROWS:
            break
    return lines


def _find_delimiter(lines: Sequence[str], decimal: str | None, file: str) -> str:
    """Return the delimiter that most of the later lines have, since titles and headings may hold any."""
    plain = [line for line in lines if not is_comment(line)] or lines
    tail = [_QUOTED.sub('""', line) for line in plain[len(plain) // 2 :]]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in tail) >= max(len(tail), 1)

    for delimiter in ";\t|":
        if usual(re.escape(delimiter)) and not (delimiter == "\t" and usual(",\t")):  # tabs may pad commas
            return delimiter
    # Spaces divide numbers that have decimal commas.
    if usual(r"^\s*[-+\d:]+(,\S+)?(\s+[-+\d:]+(,\S+)?)+\s*$") and not usual(r",\S*,|:"):
        return WHITESPACE
    if usual(",") and all(re.fullmatch(_COMMA_NUMBER, line.strip()) for line in tail):
        return _delimiter_of_number_pairs(plain, decimal, file)
    if usual(","):
        return ","
    # A single column has no delimiter, and its heading may hold spaces.
    return WHITESPACE if usual(r"\S\s+\S") else ";"


def _delimiter_of_number_pairs(plain: Sequence[str], decimal: str | None, file: str) -> str:
    """Return the delimiter of lines such as `12,5`, which are two whole numbers or one with a decimal comma."""
    words = [line for line in plain[: len(plain) // 2 + 1] if not is_value(line)]
    if decimal == "point" or (words and "," in words[-1]):
        return ","
    if decimal == "comma" or any(re.search(r",0\d", line) for line in plain):
        return ";"
    raise MlpwsError(
        f"The lines of {file} could be one number with a decimal comma or two whole numbers; "
        f"set {Option('dataset.decimal')} to comma for one, or to point for two."
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _find_decimal(data: Sequence[Row], delimiter: str, file: str) -> str:
    cells = [tidied(cell) for row in data for cell in row]
    style = proven_decimal(cells)
    # Those who separate cells by semicolons often mark thousands with a point.
    is_continental = delimiter == ";" and len(data[0]) > 1
    if style is None and is_continental and (doubtful := next(filter(reads_both_ways, cells), None)):
        raise ambiguous_number(doubtful, file)
    return style or "point"


def _without_comments(body: bytes, delimiter: str, head: Sequence[Row], file: str) -> bytes:
    """Return the text with a blank line for each comment. `head` holds the first rows of data."""
    body = b"\n" + body
    marked = {line: _split(line.decode(), delimiter) for line in _MARKED_LINE.findall(body)}

    def first_column() -> Iterator[str]:
        ends = rb"\s" if delimiter == WHITESPACE else re.escape(delimiter).encode()
        return map(bytes.decode, re.findall(rb'\n *"?([^"\n%s]*)' % ends, body))

    labels = marked_labels(marked.values(), head, first_column, file)
    # A whole line shows more than its first cell, such as a spreadsheet's `####` before a number.
    comments = {
        line for line, row in marked.items() if is_comment(line.decode()) and row[0].strip() not in labels
    }
    return _MARKED_LINE.sub(lambda match: b"\n" if match[1] in comments else match[0], body)[1:]


def _parse(body: bytes, delimiter: str, width: int, decimal: str, file: str) -> pd.DataFrame:
    """Parse rows of data with pandas, into `width` columns and a spare one."""
    options: dict[str, Any] = {
        "sep": r"\s+" if delimiter == WHITESPACE else delimiter,
        "decimal": "," if decimal == "comma" and delimiter != "," else ".",
        "names": range(width + 1),  # the spare column catches rows that are too long
        "skipinitialspace": True,
        # Words for a missing value stay words here, so that they can be told from a row that is too short.
        "keep_default_na": delimiter != WHITESPACE,
        "na_values": [""],
    }
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"  # the older default drops digits of small numbers
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(io.BytesIO(body), header=None, index_col=False, **options)
    except pd.errors.ParserError as error:
        if match := re.search(r"in line (\d+), saw", str(error)):
            raise _too_many_cells(f"Line {match[1]}", file) from error
        raise
    # Among words, `None` or `NA` may be the label of a control, so such columns are read again as they stand.
    worded = [k for k, column in frame.items() if column.dtype.kind == "O" and column.hasnans]
    if worded and options["keep_default_na"]:
        options |= {"keep_default_na": False, "dtype": dict.fromkeys(worded, object)}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame[worded] = pd.read_csv(io.BytesIO(body), header=None, index_col=False, **options)[worded]
    return frame


def _truncated(file: str) -> MlpwsError:
    return MlpwsError(f"{file} is truncated in its last row; save or copy it again, or remove that row.")


def _too_many_cells(place: str, file: str) -> MlpwsError:
    return MlpwsError(
        f"{place} of {file} has more cells than the table has columns; "
        "give each column a heading, and keep delimiters out of cells."
    )


def _check_widths(frame: pd.DataFrame, width: int, file: str) -> None:
    too_long = frame.iloc[:, width:].notna().any(axis=1).to_numpy()
    if too_long.any():
        raise _too_many_cells(f"Data row {too_long.argmax() + 1}", file)


def _check_no_short_rows(frame: pd.DataFrame, width: int, file: str) -> None:
    too_short = frame.iloc[:, width - 1].isna().to_numpy()
    if too_short.any():
        raise MlpwsError(
            f"Data row {too_short.argmax() + 1} of {file} has fewer than {width} cells, and spaces cannot show "
            "which is missing; write NaN in empty cells and keep spaces out of headings."
        )
