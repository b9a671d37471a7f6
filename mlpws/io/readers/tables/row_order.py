"""The order of a table's rows in time."""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.clocks.clock import has_no_step
from mlpws.io.readers.clocks.stray_times import refuse_stray_time
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.parsing.labels import combined
from mlpws.io.readers.signals.trials import TrialSpans
from mlpws.io.readers.tables.rows import numbers_of

_MOST_ROWS = 50_000  # that are searched for a time
_MOST_COLUMNS = 200
_FEWEST_TRIALS = 3  # that show a column to number their rows
_LONG_RUN = 10  # rows in rising order, on average, that suggest recordings which follow each other


def in_order_of_time(rows: Integers, trials: TrialSpans, times: Floats, label: str) -> Integers:
    """Return the `rows`, which lie trial by trial, sorted by their times within each.

    They stay as they are where sorting would mix recordings that follow each other, so that their clock is refused
    for going backward.
    """
    trial = np.repeat(np.arange(trials.count), trials.lengths)
    is_timed = ~np.isnan(times[rows])
    goes_back = (np.diff(times[rows][is_timed]) < 0) & (np.diff(trial[is_timed]) == 0)
    if not goes_back.any():
        return rows
    for each in np.unique(trial[is_timed][1:][goes_back]):
        refuse_stray_time(times[rows[trials.starts[each] :][: trials.lengths[each]]], label)
    ordered = rows[np.lexsort((times[rows], trial))]
    has_ties = ((np.diff(times[ordered]) == 0) & (np.diff(trial) == 0)).any()
    has_runs = len(rows) >= _LONG_RUN * goes_back.sum()
    return rows if has_ties or (has_runs and has_no_step(times[ordered], trials)) else ordered


def refuse_overlooked_time(contents: Contents, unused: Sequence[Variable], keys: Sequence[Variable]) -> None:
    """Refuse a table without a time, if an `unused` column seems to put the rows in another order.

    The columns `keys` name each row's trial.
    """
    codes = combined(*(contents.load_labels(each).codes for each in keys))
    rows = np.flatnonzero(codes >= 0)
    rows = rows[np.argsort(codes[rows], kind="stable")][:_MOST_ROWS]
    if not _FEWEST_TRIALS <= len(np.unique(codes[rows])) <= len(rows) / 2:
        return
    for column in unused[:_MOST_COLUMNS]:
        if _disagrees(numbers_of(contents, column, rows), codes[rows]):
            raise MlpwsError(
                f"{column.label} numbers the rows of each {keys[-1].label} as a time would, but not in their order or "
                f"with gaps; name it with {Option('dataset.time')}, or set {Option('dataset.time', False)} if the "
                "rows are the steps."
            )


def _disagrees(values: Floats, trial: Integers) -> bool:
    """Say whether the trials share a few values, have each about once, and do not all run through them in order."""
    grid, step = np.unique(values, return_inverse=True)
    if np.isnan(grid).any() or len(grid) > 1.5 * np.bincount(trial).max():
        return False
    if len(np.unique(trial * len(grid) + step)) < 0.9 * len(values):
        return False
    return bool((step != np.arange(len(trial)) - np.searchsorted(trial, trial)).any())
