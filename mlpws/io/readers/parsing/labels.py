"""Columns of labels, as of trials and cells, with a whole number in place of each label."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Integers
from mlpws.io.readers.parsing.numbers import BLANK, MISSING, as_cells, is_number, tidied


class Labels(NamedTuple):
    """A column of labels. The label of a row is `names[codes[row]]`."""

    codes: Integers  # [row]; -1 where the label is missing
    names: list[str]  # in the order in which they first appear


def label_of(cell: Any) -> str:
    """Return a cell as a label, so that `3`, `3.0` and ` 3` are one. A missing label is empty."""
    text = str(cell).strip()
    if cell is None or tidied(text) in BLANK:
        return ""
    whole, _, fraction = text.replace(",", ".").partition(".")
    return whole if whole.lstrip("-").isdecimal() and fraction == "0" else text


def encode_labels(values: NDArray[Any]) -> Labels:
    """Number the labels in order of first appearance, with -1 where one is missing."""
    import pandas as pd

    cells = values.ravel()
    if values.dtype.kind not in "biuf":
        cells = np.array(["" if each is None else str(each) for each in as_cells(values)], object)
    places, distinct = pd.factorize(cells.astype(cells.dtype.newbyteorder("=")), use_na_sentinel=False)
    labels = [label_of(cell) for cell in distinct]
    # `None` is a label among words, and a missing one among numbers.
    if all(text in MISSING or is_number(text) for text in map(tidied, labels)):
        labels = ["" if tidied(label) in MISSING else label for label in labels]
    numbering = {label: code for code, label in enumerate(dict.fromkeys(filter(None, labels)))}
    codes = np.array([numbering.get(label, -1) for label in labels], dtype=np.int64)
    return Labels(codes[places], list(numbering))


def once_for_each(values: NDArray[Any], owners: Integers) -> NDArray[Any] | None:
    """Return the value that all the rows of each owner have, such as a trial. None if any owner has several.

    Rows whose owner is -1 do not count, and a value may be written on just one of its owner's rows.
    """
    codes = encode_labels(values).codes
    rows = np.flatnonzero(owners >= 0)
    rows = rows[np.lexsort((codes[rows] < 0, owners[rows]))]
    firsts = rows[np.unique(owners[rows], return_index=True)[1]]
    if ((codes[rows] >= 0) & (codes[rows] != codes[firsts][owners[rows]])).any():
        return None
    return values[firsts]


def combined(*columns: Integers) -> Integers:
    """Return a code from 0 up for each combination of the columns' codes, or -1 where any of them is -1."""
    result = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        is_known = (result >= 0) & (codes >= 0)
        pairs = result[is_known] * (codes.max() + 1) + codes[is_known]
        result = np.full(len(result), -1)
        result[is_known] = np.unique(pairs, return_inverse=True)[1]
    return result
