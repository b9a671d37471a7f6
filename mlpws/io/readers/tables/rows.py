"""The rows of a table: picking some by `where`, emptying some, and naming each one's trial by several columns."""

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
from mlpws.io.readers.memory.values import stamps_of
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.signals.trials import encode_labels, label_of
from mlpws.io.readers.wording import listed, quoted


def frame_contents(frame: Any) -> Contents:
    """A DataFrame as a table. An index that has names counts among the columns, as does one of times."""
    from mlpws.io.readers.formats.row_index import role_of_index
    from mlpws.io.readers.formats.table import table_contents

    level = frame.index.get_level_values(-1)  # any others tell trials apart
    stamps, heading = stamps_of(level), None if level.name is None else str(level.name)
    role = None if level.name in frame.columns else role_of_index(stamps, heading)
    named = [each for each in frame.index.names if each is not None and each not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    names = ["/".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in frame.columns]
    contents = table_contents(frame, [each.strip("/") for each in names], "the DataFrame")
    columns = list(contents.variables)
    if role:
        index = Variable(heading or "unnamed index", len(stamps), lambda: stamps, axis=role)
        columns = (
            [index if each.name == heading else each for each in columns] if heading else [*columns, index]
        )
    return replace(contents, variables=columns, heeded=("decimal",))


def picked(contents: Contents, where: Mapping[str, Sequence[Any]]) -> Contents:
    """The rows in which each column of `where` has one of its values."""
    _require_columns(contents, "where")
    kept = np.ones(contents.variables[0].size, bool)
    for name, wanted in where.items():
        column = contents.find(name, "where")
        codes, labels = encode_labels(np.ravel(contents.load(column)))
        asked = {_comparable(label_of(each)) for each in wanted}
        matches = np.isin(codes, [code for code, label in enumerate(labels) if _comparable(label) in asked])
        left = [labels[code] for code in np.unique(codes[kept]) if code >= 0]
        if absent := [each for each in wanted if _comparable(label_of(each)) not in map(_comparable, left)]:
            among = " in the rows that the other conditions leave" * (not kept.all())
            raise MlpwsError(
                f"{Option('dataset.where')} leaves no rows of {contents.file} in which {column.label} is "
                f"{quoted(absent[0])}; that column holds {listed(left)}{among}."
            )
        kept &= matches
    size = int(kept.sum())
    variables = [
        replace(each, size=size, load=partial(_rows, contents, each, kept)) for each in contents.variables
    ]
    return replace(contents, variables=variables)


def joined(contents: Contents, names: Sequence[str], key: str) -> Variable:
    """One column of labels from several, as of a field of view and a track within it."""
    columns = contents.select(names, key)
    if len(columns) == 1:
        return columns[0]
    _require_columns(contents, key)
    parts = [encode_labels(np.ravel(contents.load(each))) for each in columns]
    distinct, inverse = np.unique(np.column_stack([codes for codes, _ in parts]), axis=0, return_inverse=True)
    texts = [
        "" if min(row) < 0 else " / ".join(labels[code] for code, (_, labels) in zip(row, parts, strict=True))
        for row in distinct.tolist()
    ]
    values = np.array(texts, object)[inverse.ravel()]
    return Variable(" and ".join(each.name for each in columns), len(values), lambda: values)


def blanked(contents: Contents, is_dropped: Flags) -> Contents:
    """With some rows emptied, which the readers then skip."""
    if not is_dropped.any():
        return contents
    variables = [
        replace(each, load=partial(_with_gaps, contents, each, is_dropped)) for each in contents.variables
    ]
    return replace(contents, variables=variables)


def codes_of(contents: Contents, column: Variable) -> Integers:
    """A number for each row's label, or -1 where it has none."""
    return encode_labels(np.ravel(contents.load(column)))[0]


def numbers_of(contents: Contents, column: Variable, rows: Integers | slice = slice(None)) -> Floats:
    """The values of a column that the user did not name. They are all NaN if it holds anything but numbers."""
    values = np.ravel(contents.load(column))[rows]
    try:
        return to_floats(values, column.label)
    except MlpwsError:
        return np.full(len(values), np.nan)


def combined(*columns: Integers) -> Integers:
    """A number from 0 up for each combination of the columns' codes, or -1 where any of them is."""
    result = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        is_known = (result >= 0) & (codes >= 0)
        pairs = result[is_known] * (codes.max() + 1) + codes[is_known]
        result = np.full(len(result), -1)
        result[is_known] = np.unique(pairs, return_inverse=True)[1]
    return result


def _with_gaps(contents: Contents, column: Variable, is_gap: Flags) -> NDArray[Any]:
    values = np.ravel(contents.load(column))
    if values.dtype.kind in "mM":
        return np.where(is_gap, np.array("NaT", values.dtype), values)
    return np.where(is_gap, np.nan, values if values.dtype.kind in "iuf" else values.astype(object))


def _rows(contents: Contents, column: Variable, kept: Flags) -> NDArray[Any]:
    return np.asarray(contents.load(column))[kept]


def _comparable(label: str) -> object:
    try:
        return float(f"{float(label.replace(',', '.')):.12g}")
    except ValueError:
        return spelling_of(label)


def _require_columns(contents: Contents, key: str) -> None:
    if not contents.is_table:
        raise MlpwsError(
            f"{Option(f'dataset.{key}')} names columns of a table, which {contents.file} is not."
        )
