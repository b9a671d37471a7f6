"""Whether the rows of tall matrices are trials or steps, judged by the direction in which their values depend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.readers.contents import Values
from mlpws.io.readers.layout import AXES, FEW_STEPS
from mlpws.options import Option

_TALL, _DOUBTFUL = 20, 100  # rows for each column
_DWARFED = 3
_SIGMAS, _LAGS, _MOST_ROWS, _MOST_COLUMNS = 6.0, (1, 2, 3), 20_000, 64


def rows_are_steps(matrices: Sequence[NDArray[Any]], remedy: str) -> tuple[bool, list[Finding]]:
    """They are trials unless that is absurd: if trials would have one step or unequal lengths, or if each trial
    would follow from the last while no step follows from the one before it."""
    rows, widths = len(matrices[0]), {each.shape[1] for each in matrices}
    if any(len(each) != rows for each in matrices):
        return False, []
    if len(widths) == 1 and max(widths) >= FEW_STEPS <= rows < _TALL * max(widths):
        refuse_trials_in_columns(matrices, remedy)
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
        # Columns that pair up may as well be trials, whose information would then be added up.
        return True, [Finding("assumed_layout", cause, remedy, {"trials": 1, "steps": rows}, len(widths) > 1)]
    if max(widths) < FEW_STEPS or (rows >= _DOUBTFUL * max(widths) and (down or not along)):
        cause = f"{shape}, which could be trials or steps, and were read as trials"
        return False, [Finding("assumed_layout", cause, remedy, numbers)]
    return False, []


def time_last_findings(named: Sequence[tuple[str, Values]]) -> list[Finding]:
    """Of trials that may be `[channel, time]`, as MNE and FieldTrip have them."""
    trials = [
        values[0] for _, values in named if (isinstance(values, list) or values.ndim == 3) and len(values)
    ]
    if len(trials) < len(named) or len(shapes := {each.shape for each in trials}) > 1 or trials[0].ndim != 2:
        return []
    ((steps, features),) = shapes
    if features <= steps and (features < FEW_STEPS or _dependence(trials, "arc,brc->ab") != (False, True)):
        return []
    cause = f"Each trial was read as {steps} step(s) of {features} features, though time seems to be the last axis"
    given, other = (Option("dataset.layout", list(axes)) for axes in (AXES, ("trial", "feature", "time")))
    remedy = f"set {other}, or confirm this with {given}"
    return [Finding("assumed_layout", cause, remedy, {"trials": len(named[0][1]), "steps": steps})]


def refuse_trials_in_columns(matrices: Sequence[NDArray[Any]], remedy: str) -> None:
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

    down = max(sigmas(values[:, lag:], values[:, :-lag], pairs) for lag in _LAGS)
    along = max(sigmas(values[..., lag:], values[..., :-lag], "arc,brc->ab") for lag in _LAGS)
    # Strong dependence one way leaves few independent values, and so inflates the score of the other way.
    return down > max(_SIGMAS, along / _DWARFED), along > max(_SIGMAS, down / _DWARFED)
