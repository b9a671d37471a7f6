"""How well a channel reproduces the responses to a repeated stimulus: measures of every cell, and tables of a few.

A PSTH (peristimulus time histogram) is a cell's mean count over the repeats, in each bin.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

_RASTER_REPEATS = 40  # that a raster shows
_SHOWN_BINS = 1000  # at the start of a repeat, that a raster and a PSTH show


@dataclass(frozen=True)
class CellMetrics:
    """The measures, with one entry a cell. They are NaN where a silent cell leaves one undefined."""

    firing_rate: Floats  # spikes a second
    model_firing_rate: Floats  # that of the generated spikes
    mean_count: Floats
    noise_variance: Floats  # across repeats, averaged over bins
    fano_factor: Floats
    split_half_r: Floats  # the correlation between the PSTHs of the odd and of the even repeats
    model_data_r: Floats  # that between the generated and the recorded PSTH
    r_ratio: Floats  # the second over the first; NaN where the first is no more than chance
    bits_per_spike: Floats  # the gain in log likelihood over a constant rate

    @property
    def reliable_cells(self) -> int:
        return int(np.isfinite(self.r_ratio).sum())

    @property
    def mean_ratio(self) -> float | None:
        return float(np.nanmean(self.r_ratio)) if np.isfinite(self.r_ratio).any() else None


def cell_metrics(recorded: Floats, generated: Floats, log_likelihood: Floats, dt: float) -> CellMetrics:
    """Compare the `generated` counts with the `recorded` ones, both `[repeat, time, cell]`.

    `log_likelihood` is each cell's total over the recorded counts.
    """
    psth = recorded.mean(axis=0, dtype=np.float64)
    mean = psth.mean(axis=0)
    variance = recorded.var(axis=0, ddof=1).mean(axis=0, dtype=np.float64)
    spikes = psth.sum(axis=0) * len(recorded)
    # Odd against even repeats, so that a drift over the recording does not count as noise.
    split_half = _correlation(recorded[0::2].mean(axis=0), recorded[1::2].mean(axis=0))
    model_data = _correlation(generated.mean(axis=0), psth)
    factorials = sum(scipy.special.gammaln(repeat + 1.0).sum(axis=0, dtype=np.float64) for repeat in recorded)
    constant_rate = scipy.special.xlogy(spikes, mean) - spikes - factorials
    with np.errstate(invalid="ignore", divide="ignore"):
        return CellMetrics(
            firing_rate=mean / dt,
            model_firing_rate=generated.mean(axis=(0, 1)) / dt,
            mean_count=mean,
            noise_variance=variance,
            fano_factor=variance / mean,
            split_half_r=split_half,
            model_data_r=model_data,
            r_ratio=np.where(split_half > 4 / math.sqrt(len(psth)), model_data / split_half, np.nan),
            bits_per_spike=np.where(
                spikes > 0, (log_likelihood - constant_rate) / (spikes * math.log(2)), np.nan
            ),
        )


def _correlation(first: Floats, second: Floats) -> Floats:
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (first * second).mean(axis=0) / (first.std(axis=0) * second.std(axis=0))


def response_tables(
    recorded: Floats, generated: Floats, reliability: Floats, cells: Sequence[str], dt: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate the rasters and the PSTHs of the most reliable cell, the median one, and that at the lower quartile."""
    import pandas as pd

    order = np.argsort(-np.nan_to_num(reliability, nan=-1))
    rasters, psths = [], []
    for cell in dict.fromkeys(order[[0, len(order) // 2, 3 * len(order) // 4]]):
        for source, responses in (("data", recorded), ("model", generated)):
            counts = responses[:, :_SHOWN_BINS, cell]
            labels = {"cell": cells[cell], "source": source}
            times = (np.arange(counts.shape[1]) * dt).round(9)
            repeat, step = np.nonzero(counts[:_RASTER_REPEATS] >= 0.5)  # a density draws fractions
            rasters.append(pd.DataFrame({**labels, "repeat": repeat, "time": times[step]}))
            psths.append(
                pd.DataFrame({**labels, "time": times, "rate": counts.mean(axis=0, dtype=float) / dt})
            )
    return pd.concat(rasters), pd.concat(psths)
