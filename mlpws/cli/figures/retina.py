"""The retina: rasters, correlations, rates and spectra; the capacity landscape; the Poisson check."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mlpws.cli.figures.curves import title_retina
from mlpws.cli.figures.population import overview, overview_tables
from mlpws.cli.figures.tables import finished_jobs, one_job, write_table
from mlpws.io.reporting.plots import panels
from mlpws.questions.capacity.plots import mark_inputs
from mlpws.questions.cells.plots import draw_poisson_check


def gather(sweep: Path, folder: Path) -> None:
    """Write the tables from the three jobs of the sweep."""
    jobs = finished_jobs(sweep, "task.name")
    rates, capacity, poisson = (
        one_job(jobs, "task.name", task) for task in ("cells", "capacity", "validate")
    )
    tables = overview_tables(rates, capacity)
    played, best = (
        jobs["config"][0]["input"],
        json.loads((capacity / "capacity.json").read_text("utf-8"))["best"],
    )
    inputs = [best if name.startswith("capacity") else played for name in tables["rates"]["quantity"]]
    for key in ("frequency", "damping"):
        tables["rates"][key] = [each[key] for each in inputs]
    tables["landscape"] = pd.read_csv(capacity / "capacity.csv").drop(columns="particles")
    tables["poisson"] = pd.read_csv(poisson / "validation.csv")[
        ["cell", "mean_count", "noise_variance", "fano_factor"]
    ]
    for name, table in tables.items():
        write_table(table.assign(simulated=bool(jobs["simulated"].any())), folder / f"{name}.csv")


def draw(folder: Path) -> dict[str, Figure]:
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    rates = tables["rates"].set_index("quantity")
    figures = {
        "figure": overview(tables, "the bar's position"),
        "landscape": _landscape(tables["landscape"], rates),
        "poisson": _poisson(tables["poisson"]),
    }
    for figure in figures.values():
        title_retina(figure, bool(rates["simulated"].any()))
    return figures


def _landscape(table: pd.DataFrame, rates: pd.DataFrame) -> Figure:
    """Draw the rate that the model predicts for each input on the grid of the capacity search."""
    figure, (axes,) = panels(size=(6.2, 4.8))
    grid = table.pivot_table("rate_bits", "damping", "frequency", dropna=False)
    # Cell edges halfway between the points, on the logarithmic axis too.
    mesh = axes.pcolormesh(_edges(grid.columns), np.exp(_edges(np.log(grid.index))), grid)
    figure.colorbar(mesh, label="predicted information rate (bit/s)")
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
