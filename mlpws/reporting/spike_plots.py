"""Pictures of a population of cells."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from mlpws.analysis.spike_validation import CellMetrics
from mlpws.arrays import Floats
from mlpws.reporting.plots import BLUE, GREY, ORANGE, VERMILION, panels
from mlpws.result import Result

_RASTER_REPEATS, _RASTER_BINS = 40, 1000


def validation_figure(metrics: CellMetrics, title: str) -> Figure:
    figure, (correlations, likelihood, poisson) = panels(1, 3, size=(11, 3.7))
    correlations.plot(metrics.split_half_r, metrics.model_data_r, "o", color=BLUE, ms=4)
    correlations.set(xlabel="split-half correlation", ylabel="model-data correlation")
    likelihood.plot(metrics.firing_rate, metrics.bits_per_spike, "o", color=BLUE, ms=4)
    likelihood.axhline(0, color=GREY, lw=0.8, ls="--")
    likelihood.set(xlabel="firing rate (spikes/s)", ylabel="gain over a constant rate (bits/spike)")
    poisson.plot(metrics.mean_count, metrics.noise_variance, "o", color=BLUE, ms=4)
    poisson.set(xlabel="mean count (spikes/bin)", ylabel="variance across repeats")
    for axes in (correlations, poisson):
        axes.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--")
    figure.suptitle(title)
    return figure


def raster_figure(
    recorded: Floats, generated: Floats, metrics: CellMetrics, cells: Sequence[str], dt: float, title: str
) -> Figure:
    """The most reliable cell, the median one, and the one at the lower quartile."""
    order = np.argsort(-np.nan_to_num(metrics.split_half_r, nan=-1))
    shown = list(dict.fromkeys(order[[0, len(order) // 2, 3 * len(order) // 4]]))
    figure, axes = panels(2, len(shown), size=(1 + 4 * len(shown), 5))
    for column, cell in enumerate(shown):
        raster, psth = axes[column], axes[len(shown) + column]
        rows = min(_RASTER_REPEATS, len(recorded))
        for counts, name, colour, lift in (
            (recorded, "data", "black", rows + 2),
            (generated, "model", VERMILION, 0),
        ):
            part = counts[:, :_RASTER_BINS, cell]
            repeat, step = np.nonzero(part[:rows])
            raster.plot(step * dt, repeat + lift, "|", color=colour, ms=1.5)
            psth.plot(np.arange(part.shape[1]) * dt, part.mean(axis=0) / dt, color=colour, lw=0.7, label=name)
        raster.set(
            title=f"cell {cells[cell]}", yticks=[rows / 2, 1.5 * rows + 2], yticklabels=["model", "data"]
        )
        raster.sharex(psth)
        psth.set(xlabel="time (s)", ylabel="rate (spikes/s)")
    axes[-1].legend(frameon=False)
    figure.suptitle(title)
    return figure


def training_size_figure(columns: Mapping[str, Sequence[float]], title: str) -> Figure:
    sizes, ratios, bits = columns.values()
    figure, axes = panels(1, 2, size=(8, 3.5))
    labels = "model-data / split-half correlation", "gain over a constant rate (bits/spike)"
    for each, values, label in zip(axes, (ratios, bits), labels, strict=True):
        each.semilogx(sizes, values, "o-", color=BLUE)
        each.set(xlabel="training windows", ylabel=label)
    figure.suptitle(title)
    return figure


def cell_rates_figure(
    cells: Sequence[str],
    singles: Sequence[Result],
    totals: Mapping[str, float],
    population: Result,
    title: str,
) -> Figure:
    figure, (each, both) = panels(1, 2, size=(11, 3.9), widths=(4, 1))
    rates, errors = np.array([(single.rate_bits, single.rate_bits_stderr) for single in singles]).T
    order, label = np.argsort(-rates), f"information rate (bit/{population.time_unit})"
    each.errorbar(range(len(cells)), rates[order], errors[order], fmt="o", color=BLUE, ms=4)
    each.set_xticks(range(len(cells)), [cells[k] for k in order], rotation=90, fontsize=7)
    each.axhline(0, color=GREY, lw=0.8, ls="--")
    each.set(xlabel="cell", ylabel=label)
    heights, bars = (
        [totals[f"{name}_bits{part}"] for name in ("sum", "population")] for part in ("", "_stderr")
    )
    both.bar(["sum of\ncells", "population"], heights, yerr=bars, color=[BLUE, ORANGE])
    both.set(ylabel=label)
    figure.suptitle(title)
    return figure
