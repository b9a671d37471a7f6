"""Pictures of a population of cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlpws.core.wording import counted
from mlpws.io.reporting.plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    add_caution,
    bits_label,
    data_label,
    literal,
    panels,
    shown_bits,
)
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable, quotable_bits
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The label of each measure by which models are compared across training sizes or epochs.
MEASURE_LABELS = {
    "mean_r_ratio": "model-data / split-half correlation",
    "mean_bits_per_spike": "gain over a constant rate (bits/spike)",
}
_MOST_NAMED = 8  # cells that a line under a figure has room to name
_BESIDE = 0.1  # of the space between two cells, so that their error bars do not overlap


def validation_figure(cells: pd.DataFrame, title: str) -> Figure:
    """Draw each cell's two correlations, its gain in likelihood, and its variance against its mean."""
    figure, (correlations, likelihood, poisson) = panels(1, 3, size=(11, 3.7))
    correlations.plot(cells["split_half_r"], cells["model_data_r"], "o", color=BLUE, ms=4)
    correlations.set(xlabel="split-half correlation", ylabel="model-data correlation")
    likelihood.plot(cells["firing_rate"], cells["bits_per_spike"], "o", color=BLUE, ms=4)
    likelihood.axhline(0, color=GREY, lw=0.8, ls="--")
    likelihood.set(xlabel="firing rate (spikes/s)", ylabel="gain over a constant rate (bits/spike)")
    correlations.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--")
    draw_poisson_check(poisson, cells["mean_count"], cells["noise_variance"])
    figure.suptitle(title)
    return figure


def draw_poisson_check(axes: Axes, means: ArrayLike, variances: ArrayLike) -> None:
    axes.plot(means, variances, "o", color=BLUE, ms=3)
    axes.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--", label="Poisson")
    axes.set(xlabel="mean count (spikes/bin)", ylabel="variance across repeats (spikes²)")
    axes.legend(frameon=False)


def raster_figure(rasters: pd.DataFrame, psths: pd.DataFrame, title: str) -> Figure:
    """Draw the recorded and the generated responses, with a column for each cell in the tables."""
    cells = psths["cell"].unique()
    figure, axes = panels(2, len(cells), size=(1 + 4 * len(cells), 5))
    for cell, above, below in zip(cells, axes, axes[len(cells) :], strict=False):
        draw_responses(above, below, rasters[rasters["cell"] == cell], psths[psths["cell"] == cell])
        above.set_title(f"cell {cell}")
    axes[-1].legend(frameon=False)
    figure.suptitle(title)
    return figure


def draw_responses(above: Axes, below: Axes, raster: pd.DataFrame, psth: pd.DataFrame) -> None:
    """Draw one cell's spikes in each repeat, above its mean rate."""
    rows = max(raster["repeat"], default=0) + 1
    for source, colour, lift, dashes in (("data", "black", rows + 2, "-"), ("model", VERMILION, 0, "--")):
        spikes, rates = (table[table["source"] == source] for table in (raster, psth))
        above.plot(spikes["time"], spikes["repeat"] + lift, "|", color=colour, ms=1.5)
        below.plot(rates["time"], rates["rate"], color=colour, ls=dashes, lw=0.8, label=source)
    above.set(yticks=[rows / 2, 1.5 * rows + 2], yticklabels=["model", "data"])
    above.sharex(below)
    below.set(xlabel="time (s)", ylabel="rate (spikes/s)")


def training_figure(study: pd.DataFrame, title: str) -> Figure:
    """Draw the two mean measures against the epoch or the number of training windows, whichever the `study` has."""
    figure, axes = panels(1, 2, size=(8, 3.5))
    for each, (measure, label) in zip(axes, MEASURE_LABELS.items(), strict=True):
        if "epoch" in study:
            each.plot(study["epoch"], study[measure], "o-", color=BLUE, ms=3)
            each.locator_params("x", integer=True)
            each.set(xlabel="epoch", ylabel=label)
        else:
            each.semilogx(study["n_train"], study[measure], "o-", color=BLUE)
            each.set(xlabel="training windows", ylabel=label)
    figure.suptitle(title)
    return figure


def cell_rates_figure(
    population: Record,
    by_cell: Mapping[str, Record],
    total: tuple[float | None, float | None],
    adds: Mapping[str, tuple[float, float]],
) -> Figure:
    """Draw each cell's rate and what it `adds`, and their sum beside the population's. `total` is that sum."""
    figure, (each, both) = panels(1, 2, size=(11, 3.9), widths=(4, 1))
    cells = list(by_cell)
    rates, errors = np.array([shown_bits(single, True, population) for single in by_cell.values()]).T
    order = np.argsort(-rates)
    label = bits_label(population, as_rate=True)
    each.errorbar(range(len(cells)), rates[order], errors[order], fmt="o", color=BLUE, ms=4, label="alone")
    if adds:
        added, added_errors = population.shown_unit.size * np.array(list(adds.values()))[order].T
        style: dict[str, Any] = {"fmt": "s", "color": GREEN, "ms": 4, "label": "added to the others"}
        each.errorbar(np.arange(len(cells)) + _BESIDE, added, added_errors, **style)
        each.margins(y=0.2)
        each.legend(frameon=False, ncols=2, loc="upper right")
    each.set_xticks(range(len(cells)), [literal(cells[k]) for k in order], rotation=90, fontsize=7)
    each.axhline(0, color=GREY, lw=0.8, ls="--")
    each.set(xlabel="cell", ylabel=label)
    heights, bars = (
        population.shown_unit.size * np.array([total, quotable_bits(population, as_rate=True)], float).T
    )
    both.bar([0, 1], heights, yerr=bars, color=[BLUE, ORANGE])
    left_out = [f"cell {literal(name)}" for name, single in by_cell.items() if not is_quotable(single)]
    summed = f"{len(cells) - len(left_out)} of {len(cells)}" if left_out else "cells"
    both.set_xticks([0, 1], [f"sum of\n{summed}", "population"])
    both.set(ylabel=label, xlim=(-0.5, 1.5))
    if len(left_out) > _MOST_NAMED:
        left_out = [f"{len(left_out)} cells"]
    if not is_quotable(population):
        left_out.append("the population")
    if left_out:
        add_caution(figure, f"Left out, with {NO_NUMBER}: {', '.join(left_out)}")
    figure.suptitle(data_label(population.dataset, population.simulated))
    return figure


def contribution_figure(
    population: Record,
    by_cell: Mapping[str, Record],
    adds: Mapping[str, tuple[float, float]],
    noise_effect: tuple[float | None, float | None],
) -> Figure:
    """Draw what each cell `adds` against its rate alone, and the effect of shared noise with its error."""
    figure, (cells, noise) = panels(1, 2, size=(7.5, 4), widths=(3, 1))
    unit = population.shown_unit
    alone, alone_errors = np.array([shown_bits(single, True, population) for single in by_cell.values()]).T
    added, added_errors = unit.size * np.array(list(adds.values())).T
    cells.errorbar(alone, added, added_errors, alone_errors, fmt="o", color=GREEN, ms=4, elinewidth=0.8)
    if len(by_cell) <= _MOST_NAMED:
        for name, place in zip(by_cell, np.column_stack([alone, added]), strict=True):
            cells.annotate(literal(name), place, xytext=(4, 4), textcoords="offset points", size="small")
    cells.axhline(0, color=GREY, lw=0.8, ls=":", label="all told by the others")
    cells.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--", label="independent information")
    cells.set(
        xlabel=f"rate of the cell alone ({unit.of_rates})", ylabel=f"added to the others ({unit.of_rates})"
    )
    cells.legend(frameon=False, fontsize="small")
    effect, stderr = unit.size * np.array(noise_effect, float)
    noise.errorbar(0, effect, stderr, fmt="s", color=ORANGE, capsize=4)
    noise.axhline(0, color=GREY, lw=0.8, ls="--")
    reach = 1.3 * (abs(effect) + 2 * stderr) if np.isfinite(effect) else 1.0
    for height, word in ((0.96, "helps"), (0.04, "harms")):
        noise.text(0.5, height, word, transform=noise.transAxes, ha="center", va="center", color=GREY)
    noise.set(xlim=(-1, 1), ylim=(-reach, reach), xticks=[], xlabel="shared noise")
    noise.set_ylabel(f"rate less that of independent cells ({unit.of_rates})")
    if population.simulated:
        figure.suptitle(data_label(population.dataset, population.simulated))
    return figure


def subset_figure(population: Record, table: pd.DataFrame, single: float | None) -> Figure:
    """Draw the `table` of subsets' rates against their size. `single` is the mean rate of one cell."""
    figure, (axes,) = panels()
    scale = population.shown_unit.size
    sizes, rates, stderrs = table["cells"], scale * table["rate_bits"], scale * table["rate_bits_stderr"]
    axes.errorbar(sizes, rates, stderrs, fmt="o-", color=BLUE, capsize=3, label="random subsets")
    axes.set(xlim=(0, None), ylim=(min(0, axes.get_ylim()[0]), 1.2 * axes.get_ylim()[1]))
    if left_out := table["left_out"].sum():
        add_caution(figure, f"Left out, with {NO_NUMBER}: {counted(left_out, 'subset')}")
    if single is not None:
        axes.axline(
            (0, 0), slope=scale * single, color=GREY, lw=0.8, ls="--", label="the sum of so many single cells"
        )
    axes.set(xlabel="number of cells", ylabel=bits_label(population, as_rate=True))
    axes.locator_params("x", integer=True)
    axes.set_title(data_label(population.dataset, population.simulated))
    axes.legend(frameon=False, loc="lower right")
    return figure
