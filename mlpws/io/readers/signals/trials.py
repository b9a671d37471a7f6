"""Trials laid end to end, so that checks run over a whole recording at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.io.readers.parsing.numbers import BLANK, MISSING, as_cells, is_number, tidied
from mlpws.io.readers.wording import quoted


@dataclass(frozen=True)
class TrialSpans:
    lengths: Integers
    names: Sequence[str] | None = None  # counted from 1 where the file names none

    @cached_property
    def starts(self) -> Integers:
        return np.cumsum(self.lengths) - self.lengths

    def first_steps(self) -> NDArray[np.bool_]:
        first = np.zeros(self.lengths.sum(), dtype=bool)
        first[self.starts[self.lengths > 0]] = True
        return first

    def place(self, row: int) -> str:
        trial = int(np.searchsorted(np.cumsum(self.lengths), row, side="right"))
        step = f"step {row - self.starts[trial] + 1}"
        if len(self.lengths) == 1:
            return step
        return f"{step} of trial {quoted(self.names[trial]) if self.names else trial + 1}"


@dataclass(frozen=True)
class Signal:
    values: Floats  # [step, feature]
    labels: Sequence[str]  # of the features, as shown in messages
    trials: TrialSpans


def label_of(cell: Any) -> str:
    """`3`, `3.0` and ` 3` are one label. A missing label is empty."""
    text = str(cell).strip()
    if cell is None or tidied(text) in BLANK:
        return ""
    whole, _, fraction = text.replace(",", ".").partition(".")
    return whole if whole.lstrip("-").isdecimal() and fraction == "0" else text


def encode_labels(values: NDArray[Any]) -> tuple[Integers, list[str]]:
    """Number the labels in order of first appearance, with -1 where one is missing."""
    cells = values.ravel()
    if values.dtype.kind not in "biuf":
        cells = np.array(["" if each is None else str(each) for each in as_cells(values)], object)
    import pandas as pd

    codes, distinct = pd.factorize(cells.astype(cells.dtype.newbyteorder("=")), use_na_sentinel=False)
    labels = [label_of(cell) for cell in distinct]
    # `None` is a label among words, and a missing one among numbers.
    if all(text in MISSING or is_number(text) for text in map(tidied, labels)):
        labels = ["" if tidied(label) in MISSING else label for label in labels]
    numbering = {label: code for code, label in enumerate(dict.fromkeys(filter(None, labels)))}
    return np.array([numbering.get(label, -1) for label in labels], dtype=np.int64)[codes], list(numbering)
