"""The table of all ordered pairs of some signals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mlpws.core.significance import holm

if TYPE_CHECKING:
    import pandas as pd


# The fields of each pair's result that the table shows.
PAIR_FIELDS = "quantity", "rate_bits", "rate_bits_stderr", "time_unit", "bound", "trust", "p_value"


def pairs_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Tabulate the pairs, with their p-values corrected for their number.

    Each row has a `source`, a `target`, `warnings`, and the fields of its result unless that failed. A pair with
    `trust: no` is treated as one that failed: it has no rate and no p-value, and still counts as a test that was made.
    """
    import pandas as pd

    table = pd.DataFrame(rows, columns=["source", "target", *PAIR_FIELDS, "warnings"])
    numbers = ["rate_bits", "rate_bits_stderr", "p_value"]
    table[numbers] = table[numbers].astype(float).mask(table["trust"] == "no", axis=0)
    table.insert(len(table.columns) - 1, "p_corrected", holm(table["p_value"].to_numpy(float)))
    return table
