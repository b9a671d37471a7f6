"""Whether the rows of tall matrices are trials or steps, judged by the direction in which their values depend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.layout import FEW_STEPS

_TALL, _DOUBTFUL = 20, 100  # rows for each column
_SIGMAS, _LAGS, _MOST_ROWS, _MOST_COLUMNS = 6.0, (1, 2, 3), 20_000, 64


def rows_are_steps(matrices: Sequence[NDArray[Any]], remedy: str) -> tuple[bool, list[Finding]]:
    """They are trials unless that is absurd: if trials would have one step or unequal lengths, or if each trial
    would follow from the last while no step follows from the one before it."""
    rows, widths = len(matrices[0]), {each.shape[1] for each in matrices}
    if any(len(each) != rows for each in matrices):
        return False, []
    if len(widths) == 1 and max(widths) >= FEW_STEPS <= rows < _TALL * max(widths):
        _refuse_trials_in_columns(matrices, remedy)
    if rows <= max(widths):
        return False, []
    if widths == {1}:
        return True, []
    shape = f"The arrays have {rows} rows of length {' and '.join(map(str, sorted(widths)))}"
    numbers: dict[str, float] = {"trials": rows, "steps": max(widths)}
    is_tall = rows >= _TALL * max(widths)
    down, along = _dependence(matrices) if is_tall and len(widths) == 1 else (False, False)
    if is_tall and (max(widths) - min(widths) > 0.2 * max(widths) or (down and not along)):
        cause = f"{shape}, and were read as one recording of {rows} steps, since they make no sense as trials"
        return True, [Finding("assumed_layout", cause, remedy, {"trials": 1, "steps": rows}, is_note=True)]
    if max(widths) < FEW_STEPS or (rows >= _DOUBTFUL * max(widths) and (down or not along)):
        cause = f"{shape}, which could be trials or steps, and were read as trials"
        return False, [Finding("assumed_layout", cause, remedy, numbers)]
    return False, []


def _refuse_trials_in_columns(matrices: Sequence[NDArray[Any]], remedy: str) -> None:
    """The columns could be trials or features, so neither reading is assumed."""
    if _dependence(matrices, "arc,brc->ab") == (True, False):
        raise MlpwsError(
            "In these arrays each row follows from the one above, and no column from the one before, so time seems to "
            f"run down the rows, where the standard layout has a trial in each row; {remedy}."
        )


@np.errstate(all="ignore")
def _dependence(matrices: Sequence[NDArray[Any]], pairs: str = "arc,brd->abcd") -> tuple[bool, bool]:
    """Whether values correlate with those a few rows above, and with those a few columns before."""
    parts = [
        np.nan_to_num(each[:_MOST_ROWS, :_MOST_COLUMNS].astype(float), posinf=0, neginf=0)
        for each in matrices
    ]
    values = np.stack([each - each.mean(axis=0) for each in parts])
    values /= values.std(axis=1, keepdims=True).clip(min=1e-300)

    def sigmas(later: NDArray[Any], earlier: NDArray[Any], pattern: str) -> float:
        sums, squares = (np.einsum(pattern, later**k, earlier**k, optimize=True) for k in (1, 2))
        return float(np.max(np.abs(sums) / np.sqrt(squares + 1), initial=0))

    return (
        any(sigmas(values[:, lag:], values[:, :-lag], pairs) > _SIGMAS for lag in _LAGS),
        any(sigmas(values[..., lag:], values[..., :-lag], "arc,brc->ab") > _SIGMAS for lag in _LAGS),
    )
