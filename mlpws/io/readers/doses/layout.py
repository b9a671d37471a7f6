"""Whether the rows beside a stimulus of few values are cells with one dose each, or the steps of one recording."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers
from mlpws.core.dose_cells import FEWEST_CELLS
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.core.recording import Recording
from mlpws.io.readers.doses.values import recurs
from mlpws.io.readers.parsing.numbers import to_floats
from mlpws.io.readers.signals.layout import FEW_STEPS

_MOST_ROWS = 20_000  # that are looked at to doubt a layout


def rows_are_cells(values: NDArray[Any], x: Floats, is_called_dose: bool = False) -> bool:
    """Say whether a matrix beside a stimulus of few values seems to have a cell in each row.

    Rows of cells do not follow from each other. They are sorted by dose, or their columns follow a course in time.
    """
    values = to_floats(values, "s")
    values, x = values[~np.isnan(values)], x[~np.isnan(values)]
    if not len(values) or not recurs(values):
        return False
    dose, means, rest = _about_means(values, x)
    serial = _serial_correlation(rest)
    if is_called_dose and abs(serial) <= POLICY.sigmas / np.sqrt(len(x)):
        return True
    if x.shape[1] < 2 or serial >= 0.5:
        return False
    # Columns in no order make this ratio 1.
    roughness = np.square(np.diff(means)).mean() / max(2 * means.var(axis=1, ddof=1).mean(), 1e-300)
    return is_sorted(dose) or bool(x.shape[1] >= FEW_STEPS and roughness < 0.5)


def refuse_cells_as_steps(recording: Recording) -> None:
    """Refuse one recording of a stimulus with few values, if its rows could just as well be cells."""
    segments = recording.segments
    if recording.are_axes_stated:
        return
    if segments[0].s.shape[1] > 1 or np.ptp(recording.placed.trials) or segments[0].z is not None:
        return
    every = np.concatenate([each.s[:, 0] for each in segments])
    values = every[:_MOST_ROWS]
    if not (recurs(values) and recurs(every[:: 1 + len(every) // _MOST_ROWS])):
        return
    x = np.concatenate([each.x[:_MOST_ROWS] for each in segments[:_MOST_ROWS]])[:_MOST_ROWS]
    dose, means, rest = _about_means(values, x)
    has_no_memory = abs(_serial_correlation(rest)) <= POLICY.sigmas / np.sqrt(len(x))
    # A stimulus in time shows in later rows, and one that is switched comes back to its levels.
    levels = np.searchsorted(np.unique(every), every)
    is_once_each = np.count_nonzero(np.diff(levels)) == levels.max()
    shows_at_once = np.square(means[dose] - x.mean(axis=0)).sum() > np.square(rest).sum() / np.sqrt(len(x))
    has_no_step = recording.dt is None
    if has_no_memory:
        is_in_doubt = is_once_each or is_sorted(levels) or (has_no_step and x.shape[1] > 1 and shows_at_once)
    else:
        is_in_doubt = is_once_each and has_no_step  # the cells of a well resemble their neighbours too
    if is_in_doubt:
        raise cells_or_steps(len(every), x.shape[1])


def cells_or_steps(rows: int, columns: int) -> MlpwsError:
    """Return the error for rows that could be cells or steps, with the layouts that settle it."""
    cells = Option("dataset.layout", ["trial", "time"])
    steps = Option("dataset.layout", ["time", "feature"])
    turned_cells = Option("dataset.layout", ["time", "trial"])
    turned_steps = Option("dataset.layout", ["feature", "time"])
    choices = f"{cells} for a cell in each row, or {steps} for one recording"
    if columns > 1:
        choices += f" ({turned_cells} or {turned_steps} if the array has a column for each value)"
    return MlpwsError(
        f"The {rows:,} values of the stimulus could be the doses of as many cells, or the steps of one recording; "
        f"set {choices}."
    )


def is_sorted(dose: Integers) -> bool:
    """Say whether the rows are sorted by dose, perhaps within each of a few plates."""
    return bool(np.count_nonzero(np.diff(dose)) <= 4 * (dose.max() + 1) < len(dose) / FEWEST_CELLS)


def _about_means(values: Floats, x: Floats) -> tuple[Integers, Floats, Floats]:
    """Return each row's dose, the mean row of each dose, and the rows less those means, with zeros in the gaps."""
    dose = np.unique(values, return_inverse=True)[1]
    is_read = np.isfinite(x)
    x = np.where(is_read, x, 0)
    members = [dose == each for each in range(dose.max() + 1)]
    means = np.array([x[each].sum(axis=0) / is_read[each].sum(axis=0).clip(min=1) for each in members])
    return dose, means, (x - means[dose]) * is_read


def _serial_correlation(rest: Floats) -> float:
    """Return the correlation of each row with the next, or 1 if nothing varies."""
    total = np.square(rest).sum()
    return float((rest[1:] * rest[:-1]).sum() / total) if total else 1.0
