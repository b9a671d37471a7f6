"""Reading a column of doses, which are numbers or labels, as the distinct doses and each row's place among them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Integers
from mlpws.core.dose_cells import FEWEST_CELLS, Dose
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.wording import counted
from mlpws.io.readers.doses.labels import Spelling, spelling_of
from mlpws.io.readers.memory.values import is_pandas
from mlpws.io.readers.parsing.numbers import BLANK, as_cells, is_number, tidied, to_floats
from mlpws.io.readers.wording import quoted

MOST_DOSES = 64  # that a stimulus can have and still be taken for doses unasked
_STYLES = "point", "comma"


def with_gaps_as_nan(data: Any) -> NDArray[Any]:
    """Return an array of numbers or labels, with NaN for what is masked and for pandas's missing values."""
    values = np.asarray(data.detach().cpu() if hasattr(data, "detach") else data)
    is_gap = np.asarray(data.isna()) if is_pandas(data) else np.ma.getmask(data)
    if not np.any(is_gap):
        return values
    return np.where(is_gap, np.nan, values if values.dtype.kind in "biuf" else values.astype(object))


def has_labels(values: NDArray[Any]) -> bool:
    """Say whether the values are words and not numbers.

    One word among many different numbers is a fault, which the reader of numbers names.
    """
    if values.dtype.kind not in "OUS":
        return False
    texts = {tidied(each) for each in set(_texts(values)) if not _is_missing(each)} - {"true", "false"}
    numbers = sum(map(is_number, texts))
    return len(texts) > numbers and numbers <= MOST_DOSES


def recurs(values: NDArray[Any]) -> bool:
    """Say whether most values come often enough to be doses, and not draws from a continuous law."""
    counts = np.unique(values.astype(str) if values.dtype == object else values, return_counts=True)[1]
    return len(counts) <= MOST_DOSES and bool(np.median(counts) >= FEWEST_CELLS)


def encoded(
    values: NDArray[Any], label: str, decimal: str | None = None
) -> tuple[Integers, tuple[Dose, ...]]:
    """Return the place of each value among the distinct doses, or -1 where it is missing; and those, rising."""
    keys: list[Any]  # for each distinct value; equal ones are one dose, and None is missing
    named: list[Dose]
    if has_labels(values):
        distinct, inverse = np.unique(_texts(values), return_inverse=True)
        spellings = _spellings(distinct.tolist(), label, decimal)
        order = np.argsort([each.amount if each else -1 for each in spellings], kind="stable")
        named = distinct[order].tolist()
        inverse = np.argsort(order)[inverse]
        keys = [spellings[each] for each in order]
    else:
        distinct, inverse = np.unique(to_floats(values, label, decimal), return_inverse=True)
        named = distinct.tolist()
        if (distinct == distinct.round())[~np.isnan(distinct)].all():
            keys = [None if np.isnan(each) else each for each in distinct.tolist()]
        else:  # six digits, so that 0.3 and 3 * 0.1 are one dose; adding 0 drops the sign of -0.0
            keys = [None if np.isnan(each) else f"{each + 0:g}" for each in distinct.tolist()]
    firsts = dict(zip(keys[::-1], named[::-1], strict=True))  # a dose goes by its first spelling
    places = {
        key: place for place, key in enumerate(dict.fromkeys(each for each in keys if each is not None))
    }
    return np.array([places.get(key, -1) for key in keys])[inverse], tuple(firsts[key] for key in places)


def require_finite(dose: Integers, doses: Sequence[Dose], label: str) -> None:
    """Refuse an infinite dose, which is what a division by zero leaves, or the logarithm of a control."""
    for place, each in enumerate(doses):
        if str(each).lower().lstrip("+-") in ("inf", "infinity"):
            raise MlpwsError(
                f"{label} is infinite for {counted((dose == place).sum(), 'cell')}, first for number "
                f"{(dose == place).argmax() + 1}; give them a finite dose, or a label such as 'control'."
            )


def _texts(values: NDArray[Any]) -> list[str]:
    return ["" if each is None else str(each).strip() for each in as_cells(values)]


def _is_missing(text: str) -> bool:
    """Say whether a label is missing. `None` is not, since a control may be called so."""
    return tidied(text) in BLANK


def _spellings(texts: Sequence[str], label: str, decimal: str | None) -> list[Spelling | None]:
    """Return the spelling of each label, or None for a missing one. Two that may or may not be one are refused."""
    known = [each for each in texts if not _is_missing(each)]
    readings = [
        {each: spelling_of(each, style) for each in known} for style in ([decimal] if decimal else _STYLES)
    ]
    for reading in readings:
        firsts: dict[tuple[str, ...], str] = {}
        for text, spelling in reading.items():
            first = firsts.setdefault(spelling.words, text)
            pair = f"{quoted(first)} and {quoted(text)} in {label} may or may not be the same"
            if reading[first] != spelling:
                raise MlpwsError(
                    f"{pair}, since the case of a letter can change a unit; spell them alike, or add a word to one."
                )
            if any(other[first].words != other[text].words for other in readings):
                raise MlpwsError(
                    f"{pair}, since a mark can set off decimals or thousands; spell them alike, or set "
                    f"{Option('dataset.decimal')} to point or comma."
                )
    spellings = {text: spelling_of(text, decimal) for text in known}
    return [spellings.get(each) for each in texts]
