"""Changing the rows of a table: picking some by `where`, emptying some, and labelling them by several columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.doses.labels import spelling_of
from mlpws.io.readers.parsing.labels import label_of
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.wording import listed, quoted


def picked(contents: Contents, where: Mapping[str, Sequence[Any]]) -> Contents:
    """Return the table with only the rows in which each column of `where` has one of its values."""
    _require_columns(contents, "where")
    kept = np.ones(contents.variables[0].size, bool)
    for name, wanted in where.items():
        column = contents.find(name, "where")
        codes, labels = contents.load_labels(column)
        asked = {_comparable(label_of(each)) for each in wanted}
        matches = np.isin(codes, [code for code, label in enumerate(labels) if _comparable(label) in asked])
        left = [labels[code] for code in np.unique(codes[kept]) if code >= 0]
        if absent := [each for each in wanted if _comparable(label_of(each)) not in map(_comparable, left)]:
            among = " in the rows that the other conditions leave"
            raise MlpwsError(
                f"{Option('dataset.where')} leaves no rows of {contents.file} in which {column.label} is "
                f"{quoted(absent[0])}; that column holds {listed(left)}{'' if kept.all() else among}."
            )
        kept &= matches
    size = int(kept.sum())
    variables = [
        replace(each, size=size, load=partial(_rows, contents, each, kept)) for each in contents.variables
    ]
    return replace(contents, variables=variables)


def joined(contents: Contents, names: Sequence[str], key: str) -> Variable:
    """Return one column of labels made from several, as of a field of view and a track within it."""
    columns = contents.select(names, key)
    if len(columns) == 1:
        return columns[0]
    _require_columns(contents, key)
    parts = [contents.load_labels(each) for each in columns]
    distinct, inverse = np.unique(np.column_stack([codes for codes, _ in parts]), axis=0, return_inverse=True)
    texts = [
        "" if min(row) < 0 else " / ".join(labels[code] for code, (_, labels) in zip(row, parts, strict=True))
        for row in distinct.tolist()
    ]
    values = np.array(texts, object)[inverse.ravel()]
    return Variable(" and ".join(each.name for each in columns), len(values), lambda: values)


def blanked(contents: Contents, is_dropped: Flags) -> Contents:
    """Return the table with some rows emptied. The readers skip them, and the others keep their numbers."""
    if not is_dropped.any():
        return contents
    variables = [
        replace(each, load=partial(_with_gaps, contents, each, is_dropped)) for each in contents.variables
    ]
    return replace(contents, variables=variables)


def numbers_of(contents: Contents, column: Variable, rows: Integers | slice = slice(None)) -> Floats:
    """Return the values of a column that the user did not name. They are all NaN if it holds anything but numbers."""
    values = contents.load_column(column)[rows]
    try:
        return to_floats(values, column.label)
    except MlpwsError:
        return np.full(len(values), np.nan)


def _with_gaps(contents: Contents, column: Variable, is_gap: Flags) -> NDArray[Any]:
    values = contents.load_column(column)
    if values.dtype.kind in "mM":
        return np.where(is_gap, np.array("NaT", values.dtype), values)
    return np.where(is_gap, np.nan, values if values.dtype.kind in "iuf" else values.astype(object))


def _rows(contents: Contents, column: Variable, kept: Flags) -> NDArray[Any]:
    return np.asarray(contents.load(column))[kept]


def _comparable(label: str) -> object:
    """Return a label in a form in which `1,0` equals `1`, and `1 uM` equals `1000 nM`."""
    try:
        return float(f"{float(label.replace(',', '.')):.12g}")
    except ValueError:
        return spelling_of(label)


def _require_columns(contents: Contents, key: str) -> None:
    if not contents.is_table:
        raise MlpwsError(
            f"{Option(f'dataset.{key}')} names columns of a table, which {contents.file} is not."
        )
