"""Example II against one of its two parameters."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mlpws.cli.figures.curves import draw_estimators
from mlpws.cli.figures.tables import ESTIMATE, finished_jobs, write_table
from mlpws.io.reporting.plots import panels


def gather(sweep: Path, folder: Path) -> None:
    keys = ["alpha", "beta", "length"]
    write_table(finished_jobs(sweep, *keys)[["estimator", *keys, *ESTIMATE]], folder / "table.csv")


def draw_against_gain(folder: Path) -> dict[str, Figure]:
    return _draw_against(folder, "alpha", r"gain $\alpha$", fixed="beta")


def draw_against_nonlinearity(folder: Path) -> dict[str, Figure]:
    return _draw_against(folder, "beta", r"nonlinearity $\beta$", fixed="alpha")


def _draw_against(folder: Path, key: str, label: str, fixed: str) -> dict[str, Figure]:
    """Draw every estimator against the parameter `key`, and give the value of the `fixed` one in the title."""
    table = pd.read_csv(folder / "table.csv")
    figure, (axes,) = panels(size=(7.5, 4.2))
    draw_estimators(axes, table, key)
    axes.set(xlabel=label, ylabel=f"information in {table['length'][0]} steps (nats)", xlim=(0, None))
    axes.set_title(rf"Example II, $\{fixed}$ = {table[fixed][0]:g}")
    figure.legend(loc="outside right center", frameon=False)
    return {"figure": figure}
