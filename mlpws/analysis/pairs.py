"""The table of all ordered pairs of some signals."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mlpws.analysis.significance import holm

PAIR_FIELDS = "quantity", "rate_bits", "rate_bits_stderr", "time_unit", "bound", "p_value"


def pairs_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Each row has a `source`, a `target`, `warnings`, and the fields of its result unless that failed."""
    table = pd.DataFrame(rows, columns=["source", "target", *PAIR_FIELDS, "warnings"])
    table.insert(len(table.columns) - 1, "p_corrected", holm(table["p_value"].to_numpy(float)))
    return table
