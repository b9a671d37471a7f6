"""Refusing a mistyped time, which lies so far from all others that a grid up to it would be nearly empty."""

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError

_FEWEST_TIMES = 10  # that show how long a recording is
_RARE = 0.02  # of the times of a recording, or of the cells of a table
_FAR_IN_A_RECORDING = 100  # times its length; nearer times cost little, and may end a quiet stretch
_LARGE_GRID = 100_000  # steps
_FAR_IN_A_CELL = 3  # times the longest time course


def refuse_stray_time(times: Floats, label: str) -> None:
    """Refuse a stray time in one recording or trial, whose times may come in any order."""
    known = np.sort(times[~np.isnan(times)])
    if len(known) < _FEWEST_TIMES:
        return
    rare = max(1, int(_RARE * len(known)))
    length = known[-1 - rare] - known[rare]
    for outermost, nearest in ((known[0], known[rare]), (known[-1], known[-1 - rare])):
        if abs(outermost - nearest) > _FAR_IN_A_RECORDING * length > 0:
            raise _stray(outermost, label, "")


def refuse_stray_grid(times: Floats, steps: float, label: str) -> None:
    """Refuse a stray time before a large grid of `steps` is laid up to it. A small one may well end quietly."""
    if steps > _LARGE_GRID:
        refuse_stray_time(times, label)


def refuse_stray_reading(times: Floats, cell: Integers, rows: Integers, label: str) -> None:
    """Refuse a stray time among the `rows` of a long table, whose cells may each have a clock of their own."""
    rows = rows[np.lexsort((times[rows], cell[rows]))]
    ordered, starts = times[rows], np.flatnonzero(np.diff(cell[rows], prepend=-1))
    if len(starts) < _FEWEST_TIMES:
        return
    spans = np.sort(np.maximum.reduceat(ordered, starts) - ordered[starts])
    length = spans[-1 - max(1, int(_RARE * len(spans)))]
    pauses = np.diff(ordered, prepend=0)
    pauses[starts] = 0
    if pauses.max() > _FAR_IN_A_CELL * length > 0:
        ends = rows[pauses.argmax() - 1 :][:2]
        row = ends[np.abs(times[ends] - np.median(ordered)).argmax()]
        if np.count_nonzero(ordered == times[row]) == 1:  # or else a few cells were read again much later
            raise _stray(times[row], label, f" in data row {row + 1}")


def _stray(time: float, label: str, place: str) -> MlpwsError:
    return MlpwsError(
        f"The time {time:.15g}{place} of {label} lies far from all others; correct or remove it."
    )
