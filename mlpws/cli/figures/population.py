"""The figure of a population of cells: one cell's spikes, the correlations, the rates and the best input."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlpws.io.reporting.plots import BLUE, GREEN, GREY, ORANGE, VERMILION
from mlpws.questions.capacity.plots import draw_spectra
from mlpws.questions.cells.plots import draw_responses

_RASTER_SECONDS = 5  # of the repeated stimulus, over which one cell is shown
_RASTER_HEIGHT = 42.0  # points, which the marks of one raster's repeats share
_MODEL_METRICS = ["model_data_r", "bits_per_spike"]
# Each bar's name, and that of its number in redundancy.json or capacity.json. Only a simulation has the exact ones.
_BARS = {
    "sum of cells": "sum_bits",
    "population": "population_bits",
    "population, predicted": "predicted_experiment_rate_bits",
    "capacity": "predicted_rate_bits",
    "population, exact": "exact_experiment_rate_bits",
    "capacity, exact": "exact_rate_bits",
}


def overview_tables(rates: Path, capacity: Path | None) -> dict[str, pd.DataFrame]:
    """Return what `overview` draws, from a job of validated cells and any job that found their capacity."""
    cells = _cells(rates)
    shown = rates / "cells" / str(cells.sort_values("split_half_r", ascending=False)["cell"].iloc[0])
    numbers = json.loads((rates / "redundancy.json").read_text("utf-8"))
    if capacity:
        numbers |= json.loads((capacity / "capacity.json").read_text("utf-8"))
    bars = [(name, numbers[key], numbers[f"{key}_stderr"]) for name, key in _BARS.items() if key in numbers]
    tables = {
        "cells": cells,
        "raster": pd.read_csv(shown / "rasters.csv").query(f"time < {_RASTER_SECONDS}"),
        "psth": pd.read_csv(shown / "psth.csv").query(f"time < {_RASTER_SECONDS}"),
        "rates": pd.DataFrame(bars, columns=["quantity", "rate_bits", "rate_bits_stderr"]),
    }
    if capacity:
        tables["spectra"] = pd.read_csv(capacity / "spectra.csv").iloc[::3]
    return tables


def _cells(job: Path) -> pd.DataFrame:
    """Return a row for each cell, with its rate and its metrics by its own model and by the population's."""
    population = pd.read_csv(job / "validation.csv", index_col="cell")
    singles = pd.concat(
        pd.read_csv(job / "cells" / str(cell) / "validation.csv", index_col="cell")
        for cell in population.index
    )
    parts = [
        population[["firing_rate", "split_half_r"]],
        singles[_MODEL_METRICS].add_prefix("single_"),
        population[[*_MODEL_METRICS, "r_ratio"]].add_prefix("population_"),
        pd.read_csv(job / "cells.csv", index_col="cell")[["rate_bits", "rate_bits_stderr"]],
    ]
    return pd.concat(parts, axis=1).sort_values("firing_rate", ascending=False).reset_index()


def overview(tables: dict[str, pd.DataFrame], stimulus: str) -> Figure:
    """Draw the four panels of the main figure. The first has a raster, `a`, above its mean rate, `A`."""
    figure = Figure(figsize=(11, 7.6), layout="constrained")
    mosaic = ["aaab", "AAAb", "ccdd"]
    axes = figure.subplot_mosaic(
        [list(row) for row in mosaic], height_ratios=(1, 1, 2), width_ratios=(1, 1, 0.3, 1.6)
    )
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    cells, rates = tables["cells"], tables["rates"].set_index("quantity")
    shown = tables["psth"]["cell"][0]
    draw_responses(axes["a"], axes["A"], tables["raster"], tables["psth"])
    for marks in axes["a"].lines:
        marks.set_markersize(max(_RASTER_HEIGHT / (tables["raster"]["repeat"].max() + 3), 1.5))
    axes["A"].legend(frameon=False, ncols=2, loc="upper right")
    axes["A"].margins(y=0.35)
    axes["A"].set_ylim(bottom=0)
    _draw_correlations(axes["b"], cells, shown)
    _draw_rates(axes["c"], cells, rates)
    if "spectra" in tables:
        draw_spectra(axes["d"], tables["spectra"], "Hz")
    else:
        axes["d"].text(0.5, 0.5, "No capacity was found; its job says why.", ha="center", color=GREY)
        axes["d"].set_axis_off()
    titles = (
        f"Cell {shown} and its own model",
        "The population's model",
        "Rates",
        f"Spectra of {stimulus}",
    )
    for letter, title in zip("abcd", titles, strict=True):
        axes[letter].set_title(f"({letter}) {title}", loc="left")
    return figure


def _draw_correlations(axes: Axes, cells: pd.DataFrame, shown: int) -> None:
    """Draw how well the model follows each cell against how well the cell follows itself, and star one cell."""
    pairs = cells.set_index("cell")[["split_half_r", "population_model_data_r"]]
    axes.plot(*pairs.to_numpy().T, "o", color=ORANGE, ms=4)
    axes.plot(
        *pairs.loc[[shown]].to_numpy().T, "*", color=VERMILION, mec="black", ms=13, label=f"cell {shown}"
    )
    axes.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--", label="split-half ceiling")
    # Spearman and Brown: the correlation of two PSTHs that each rest on all repeats.
    half = np.linspace(0, 1, 200)
    axes.plot(half, 2 * half / (1 + half), color="black", lw=0.8, label="a perfect model")
    axes.set(xlabel="split-half correlation", ylabel="model-data correlation")
    axes.legend(frameon=False, loc="lower right")
    if cells["population_r_ratio"].notna().any():
        median = f"median ratio {cells['population_r_ratio'].median():.2f}"
        axes.text(0.04, 0.96, median, transform=axes.transAxes, va="top")


def _draw_rates(axes: Axes, cells: pd.DataFrame, rates: pd.DataFrame) -> None:
    """Draw the rates of the single cells as dots, and their sum, the population's and the capacity as bars."""
    bars = rates.reindex(["sum of cells", "population", "capacity"])
    drawn = axes.bar(
        [1, 2, 3], bars["rate_bits"], yerr=bars["rate_bits_stderr"], color=[BLUE, ORANGE, GREEN], width=0.6
    )
    axes.bar_label(drawn, fmt="%.1f", padding=2, fontweight="bold")
    axes.plot(np.linspace(-0.3, 0.3, len(cells)), cells["rate_bits"], "o", color=BLUE, ms=2.5)
    # The capacity compares with this rate, since it is the same model's.
    if "population, predicted" in rates.index:
        axes.plot(
            2.38,
            rates["rate_bits"]["population, predicted"],
            "<",
            color=GREEN,
            label="predicted for the experiment",
        )
    if "capacity, exact" in rates.index:
        exact = rates.loc[["population, exact", "capacity, exact"]]
        axes.errorbar(
            [2, 3],
            exact["rate_bits"],
            exact["rate_bits_stderr"],
            0.3,
            "none",
            color="black",
            label="exact channel",
        )
    if axes.get_legend_handles_labels()[1]:
        axes.legend(frameon=False, loc="upper right")
    axes.set_xticks(range(4), ["each cell", "their sum", "population", "best input\n(predicted)"])
    axes.set(ylabel="information rate (bit/s)", xlim=(-0.5, 3.5))
    axes.margins(y=0.2)
