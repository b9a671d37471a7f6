"""How well a channel reproduces the responses to a repeated stimulus."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats


@dataclass(frozen=True)
class CellMetrics:
    """One entry a cell; NaN where a silent cell leaves a measure undefined."""

    firing_rate: Floats  # spikes a second
    mean_count: Floats
    noise_variance: Floats  # across repeats, averaged over bins
    fano_factor: Floats
    split_half_r: Floats
    model_data_r: Floats
    r_ratio: Floats  # NaN where the split-half correlation is no more than chance
    bits_per_spike: Floats

    @property
    def reliable_cells(self) -> int:
        return int(np.isfinite(self.r_ratio).sum())

    @property
    def mean_ratio(self) -> float | None:
        return float(np.nanmean(self.r_ratio)) if np.isfinite(self.r_ratio).any() else None


def cell_metrics(recorded: Floats, generated: Floats, log_likelihood: Floats, dt: float) -> CellMetrics:
    """Counts are `[repeat, time, cell]`; `log_likelihood` is each cell's total over the recorded ones."""
    psth = recorded.mean(axis=0, dtype=np.float64)
    mean, variance = psth.mean(axis=0), recorded.var(axis=0, ddof=1).mean(axis=0, dtype=np.float64)
    spikes = psth.sum(axis=0) * len(recorded)
    # Odd against even repeats, so that a drift over the recording does not count as noise.
    split_half = _correlation(recorded[0::2].mean(axis=0), recorded[1::2].mean(axis=0))
    model_data = _correlation(generated.mean(axis=0), psth)
    factorials = sum(scipy.special.gammaln(repeat + 1.0).sum(axis=0, dtype=np.float64) for repeat in recorded)
    constant_rate = scipy.special.xlogy(spikes, mean) - spikes - factorials
    with np.errstate(invalid="ignore", divide="ignore"):
        return CellMetrics(
            firing_rate=mean / dt,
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
