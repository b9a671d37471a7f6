"""The rows of a table: picking some by `where`, and naming each one's trial by several columns."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.arrays import Flags
from mlpws.errors import MlpwsError
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.trials import encode_labels, label_of
from mlpws.io.readers.wording import listed, quoted
from mlpws.options import Option


def frame_contents(frame: Any) -> Contents:
    """A DataFrame as a table. An index that has names counts among the columns."""
    from mlpws.io.readers.formats.table import table_contents

    named = [each for each in frame.index.names if each is not None and each not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    names = ["/".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in frame.columns]
    contents = table_contents(frame, [each.strip("/") for each in names], "the DataFrame")
    return replace(contents, heeded=("decimal",))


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


def _rows(contents: Contents, column: Variable, kept: Flags) -> NDArray[Any]:
    return np.asarray(contents.load(column))[kept]


def _comparable(label: str) -> float | str:
    try:
        return float(f"{float(label.replace(',', '.')):.12g}")
    except ValueError:
        text = "".join(unicodedata.normalize("NFKC", label).split())
        return text.casefold() if text.isalpha() else text


def _require_columns(contents: Contents, key: str) -> None:
    if not contents.is_table:
        raise MlpwsError(
            f"{Option(f'dataset.{key}')} names columns of a table, which {contents.file} is not."
        )
