"""Reading cells and arrays as float64, with NaN for what is missing. A style is "point" or "comma", for decimals."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.wording import quoted

# Programs write these for a missing value of any kind.
BLANK = frozenset({"", "nan", "-nan", "#n/a", "<na>", "nat", "na", "n/a", "null"})
# Among numbers "None" is a missing value too. Among labels it names a control.
MISSING = BLANK | {"none"}
TRUTH = {"true": 1.0, "false": 0.0}

_MARKS = {"point": (".", ","), "comma": (",", ".")}  # of decimals, and of thousands
# Typeset minus signs, spaces and apostrophes, and the plain characters that they stand for.
_TYPOGRAPHY = {
    **str.maketrans("\N{MINUS SIGN}\u00a0\u202f\u2009\u2019", "-   '"),
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # full-width forms
}
# A number in each style. Spaces and apostrophes may set off thousands in both.
_NUMBERS = {
    style: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    )
    for style, (mark, group) in _MARKS.items()
}
_EITHER_STYLE = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INFINITE = re.compile(r"[+-]?inf(inity)?")


def tidied(cell: str) -> str:
    """Return a cell in lower case and plain characters, without spaces around it."""
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip().lower()


def is_number(cell: str) -> bool:
    """Say whether a tidied cell is a number in either style."""
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBERS.values(), _INFINITE))


def reads_both_ways(cell: str) -> bool:
    """Say whether a cell is like `1,234`, which is a little over one or over a thousand."""
    return _EITHER_STYLE.fullmatch(cell) is not None


def proven_decimal(cells: Iterable[str]) -> str | None:
    """Return the style of the first tidied cell that is a number in one style only."""
    for cell in cells:
        if "," in cell or "." in cell:
            styles = [style for style, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
            if len(styles) == 1:
                return styles[0]
    return None


def ambiguous_number(cell: str, where: str) -> MlpwsError:
    """Return the error for a cell that reads both ways."""
    return MlpwsError(
        f"The mark in {quoted(cell)} in {where} could set off decimals or thousands; "
        f"set {Option('dataset.decimal')} to point or comma."
    )


def to_floats(values: NDArray[Any], label: str, decimal: str | None = None) -> Floats:
    """Return numbers, or cells of text, as floats of the same shape. They may share memory with `values`.

    `decimal` is the style of the text. Without it, the cells have to show their style.
    """
    if values.dtype.kind in "biuf":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind not in "OUS":
        raise MlpwsError(f"{label} holds values of type {values.dtype.name}; supply real numbers.")
    cells = [tidied(cell) if isinstance(cell, str) else cell for cell in as_cells(values)]
    style = decimal or _evident_style([cell for cell in cells if isinstance(cell, str)], label)
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        number = _parse(cell, style)
        if number is None:
            remedy = (
                f"check {Option('dataset.decimal')}"
                if is_number(str(cell))
                else "correct it, or empty it to mark a gap"
            )
            raise MlpwsError(
                f"{label} holds {quoted(values.flat[row])} in data row {row + 1}, "
                f"which is not a number; {remedy}."
            )
        numbers[row] = number
    return numbers.reshape(values.shape)


def as_cells(values: NDArray[Any]) -> list[Any]:
    """Return a flat list of plain Python values, with HDF5's byte strings as text."""
    return [
        cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in values.ravel().tolist()
    ]


def _evident_style(texts: Sequence[str], label: str) -> str:
    """Return the style of a column's tidied cells, or refuse one that leaves it in doubt."""
    style = proven_decimal(texts)
    if style is None and (doubtful := next(filter(reads_both_ways, texts), None)):
        raise ambiguous_number(doubtful, label)
    style = style or "point"
    # Thousands are marked throughout a column or not at all, so a stray `1.234` among `0,5` is a mistake.
    thousands_mark = _MARKS[style][1]
    marked = [cell for cell in texts if thousands_mark in cell]
    if marked and all(map(reads_both_ways, marked)):
        raise ambiguous_number(marked[0], label)
    return style


def _parse(cell: object, style: str) -> float | None:
    """Return the number in a cell, NaN if it is missing, or None if it holds anything else."""
    if cell is None:
        return np.nan
    if isinstance(cell, float | int | np.floating | np.integer | np.bool_):
        return np.inf if isinstance(cell, int) and abs(cell) > 1e308 else float(cell)
    text = cell if isinstance(cell, str) else tidied(str(cell))
    if text in MISSING:
        return np.nan
    if _NUMBERS[style].fullmatch(text):
        mark, group = _MARKS[style]
        return float(text.replace(group, "").replace(" ", "").replace("'", "").replace(mark, "."))
    return np.inf if _INFINITE.fullmatch(text) else TRUTH.get(text)
