"""Tidy tables of a few cells' recorded and generated responses to the repeated stimulus."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlpws.core.arrays import Floats

_REPEATS, _BINS = 40, 1000


def response_tables(
    recorded: Floats, generated: Floats, reliability: Floats, cells: Sequence[str], dt: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rasters and the PSTHs of the most reliable cell, the median one, and the one at the lower quartile."""
    order = np.argsort(-np.nan_to_num(reliability, nan=-1))
    rasters, psths = [], []
    for cell in dict.fromkeys(order[[0, len(order) // 2, 3 * len(order) // 4]]):
        for source, responses in (("data", recorded), ("model", generated)):
            counts, labels = responses[:, :_BINS, cell], {"cell": cells[cell], "source": source}
            times, (repeat, step) = (np.arange(counts.shape[1]) * dt).round(9), np.nonzero(counts[:_REPEATS])
            rasters.append(pd.DataFrame({**labels, "repeat": repeat, "time": times[step]}))
            psths.append(
                pd.DataFrame({**labels, "time": times, "rate": counts.mean(axis=0, dtype=float) / dt})
            )
    return pd.concat(rasters), pd.concat(psths)
