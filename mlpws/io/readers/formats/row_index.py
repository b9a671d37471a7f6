"""What the index that pandas or R saved beside a table says of its rows."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mlpws.io.readers.parsing.names import split_unit
from mlpws.io.readers.parsing.numbers import tidied
from mlpws.io.readers.parsing.times import is_time


def role_of_index(values: NDArray[Any], name: str | None) -> Literal["times", "row numbers"] | None:
    """Say whether an index holds times or row numbers.

    None for an index of labels, and for row numbers that show neither a gap nor a new start.
    """
    if len(values) < 2:
        return None
    if values.dtype.kind in "mM" or is_time(tidied(str(values[0]))):
        return "times"
    if values.dtype.kind not in "iuf":
        return None
    steps = np.diff(values.astype(float))
    if name:
        return "times" if split_unit(name)[1] else None
    if not np.isfinite(steps).all() or not steps.all() or np.mean(steps > 0) <= 0.5:
        return None
    if (values % 1).any():
        return "times"
    # Rows that were sorted anew keep their old numbers, which then say nothing of time.
    is_reordered = (steps < 0).any() and len(np.unique(values)) == len(values)
    return None if is_reordered or np.ptp(steps) == 0 else "row numbers"
