"""The retina: rasters, correlations, rates and spectra; the capacity landscape; the Poisson check."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.drawing import title_retina
from experiments.retina import gathering
from mlpws.io.reporting.plots import BLUE, GREEN, GREY, ORANGE, VERMILION, panels
from mlpws.questions.capacity.plots import draw_spectra, mark_inputs
from mlpws.questions.cells.plots import draw_poisson_check, draw_responses

gather = gathering.gather
_RATE_LABEL = "information rate (bit/s)"


def draw(folder: Path) -> dict[str, Figure]:
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    rates = tables["rates"].set_index("quantity")
    figures = {
        "figure": _overview(tables, rates),
        "landscape": _landscape(tables["landscape"], rates),
        "poisson": _poisson(tables["poisson"]),
    }
    for figure in figures.values():
        title_retina(figure, bool(rates["simulated"].any()))
    return figures


def _overview(tables: dict[str, pd.DataFrame], rates: pd.DataFrame) -> Figure:
    """Draw the four panels of the main figure. The first has a raster, `a`, above its mean rate, `A`."""
    figure = Figure(figsize=(11, 7.6), layout="constrained")
    mosaic = ["aaab", "AAAb", "ccdd"]
    axes = figure.subplot_mosaic(
        [list(row) for row in mosaic], height_ratios=(1, 1, 2), width_ratios=(1, 1, 0.3, 1.6)
    )
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    cells = tables["cells"]
    shown = tables["psth"]["cell"][0]
    draw_responses(axes["a"], axes["A"], tables["raster"], tables["psth"])
    axes["A"].legend(frameon=False, ncols=2, loc="upper right")
    axes["A"].margins(y=0.35)
    axes["A"].set_ylim(bottom=0)
    _draw_correlations(axes["b"], cells, shown)
    _draw_rates(axes["c"], cells, rates)
    draw_spectra(axes["d"], {name: tables["spectra"][name] for name in tables["spectra"].columns}, "Hz")
    titles = (
        f"Cell {shown} and its own model",
        "The population's model",
        "Rates",
        "Spectra of the bar's position",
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


def _draw_rates(axes: Axes, cells: pd.DataFrame, rates: pd.DataFrame) -> None:
    """Draw the rates of the single cells as dots, and their sum, the population's and the capacity as bars."""
    bars = rates.loc[["sum of cells", "population", "capacity"]]
    drawn = axes.bar(
        [1, 2, 3], bars["rate_bits"], yerr=bars["rate_bits_stderr"], color=[BLUE, ORANGE, GREEN], width=0.6
    )
    axes.bar_label(drawn, fmt="%.1f", label_type="center", color="white", fontweight="bold")
    axes.plot(np.linspace(-0.3, 0.3, len(cells)), cells["rate_bits"], "o", color=BLUE, ms=2.5)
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
        axes.legend(frameon=False, loc="upper left")
    axes.set_xticks(range(4), ["each cell", "their sum", "population", "best input\n(predicted)"])
    axes.set(ylabel=_RATE_LABEL)
    axes.margins(y=0.15)


def _landscape(table: pd.DataFrame, rates: pd.DataFrame) -> Figure:
    """Draw the rate that the model predicts for each input on the grid of the capacity search."""
    figure, (axes,) = panels(size=(6.2, 4.8))
    grid = table.pivot_table("rate_bits", "damping", "frequency", dropna=False)
    # Cell edges halfway between the points, on the logarithmic axis too.
    mesh = axes.pcolormesh(_edges(grid.columns), np.exp(_edges(np.log(grid.index))), grid)
    figure.colorbar(mesh, label=f"predicted {_RATE_LABEL}")
    places = rates[["frequency", "damping"]]
    left_out = table.loc[table["rate_bits"].isna(), ["frequency", "damping"]].to_numpy()
    mark_inputs(axes, left_out, places.loc["capacity"], places.loc["population"])
    axes.set(xlabel="frequency (Hz)", ylabel=r"damping $\zeta$", yscale="log")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure


def _edges(centres: pd.Index) -> np.ndarray:
    """Return the edges of evenly spaced cells with these centres."""
    half = (centres[1] - centres[0]) / 2
    return np.linspace(centres[0] - half, centres[-1] + half, len(centres) + 1)


def _poisson(table: pd.DataFrame) -> Figure:
    """Draw the variance of each cell's counts against their mean, which are equal for Poisson spikes."""
    figure, (axes,) = panels(size=(5.4, 4.6))
    draw_poisson_check(axes, table["mean_count"], table["noise_variance"])
    axes.set_title(
        f"{len(table)} cells, median Fano factor {table['fano_factor'].median():.2f}", fontsize="medium"
    )
    return figure
