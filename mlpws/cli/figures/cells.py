"""The retina's main figure, for the cells of any file."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mlpws.cli.figures.population import overview, overview_tables
from mlpws.cli.figures.tables import finished_jobs, one_job, write_table
from mlpws.core.errors import MlpwsError
from mlpws.io.reporting.plots import literal


def gather(sweep: Path, folder: Path) -> None:
    jobs = finished_jobs(sweep, "task.name", "dataset.path", may_fail="capacity")
    if (jobs["time_unit"] != "s").any():
        raise MlpwsError(
            "This figure is in seconds, and the sweep has no step; run it again with dataset.dt."
        )
    capacity = one_job(jobs, "task.name", "capacity") if "capacity" in set(jobs["task.name"]) else None
    tables = overview_tables(one_job(jobs, "task.name", "cells"), capacity)
    tables["cells"]["file"] = Path(jobs["dataset.path"][0]).name
    (folder / "spectra.csv").unlink(missing_ok=True)  # which may be another recording's
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")


def draw(folder: Path) -> dict[str, Figure]:
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    figure = overview(tables, "the stimulus")
    figure.suptitle(f"The cells of {literal(tables['cells']['file'][0])}")
    return {"figure": figure}
