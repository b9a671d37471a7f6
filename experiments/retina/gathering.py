"""The retina's tables, from the three jobs of its sweep."""

import json
from pathlib import Path

import pandas as pd

from experiments.tables import finished_jobs, one_job, write_table

_RASTER_SECONDS = 5  # of the repeated stimulus, over which one cell is shown
_MODEL_METRICS = ["model_data_r", "bits_per_spike"]


def gather(sweep: Path, folder: Path) -> None:
    jobs = finished_jobs(sweep, "task.name")
    rates, capacity, poisson = (
        one_job(jobs, "task.name", task) for task in ("cells", "capacity", "validate")
    )
    cells = _cells(rates)
    most_reliable = cells.sort_values("split_half_r", ascending=False)["cell"].iloc[0]
    shown = rates / "cells" / str(most_reliable)
    tables = {
        "cells": cells,
        "raster": pd.read_csv(shown / "rasters.csv").query(f"time < {_RASTER_SECONDS}"),
        "psth": pd.read_csv(shown / "psth.csv").query(f"time < {_RASTER_SECONDS}"),
        "rates": _rates(rates, capacity, jobs["config"][0]["input"]),
        "landscape": pd.read_csv(capacity / "capacity.csv"),
        "spectra": pd.read_csv(capacity / "spectra.csv").iloc[::3],
        "poisson": pd.read_csv(poisson / "validation.csv")[
            ["cell", "mean_count", "noise_variance", "fano_factor"]
        ],
    }
    for name, table in tables.items():
        write_table(table.assign(simulated=bool(jobs["simulated"].any())), folder / f"{name}.csv")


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


def _rates(cells: Path, capacity: Path, experiment: dict[str, float]) -> pd.DataFrame:
    """Return a row for each bar of the figure, with its input. `experiment` is the input that was played."""
    totals, search = (
        json.loads(path.read_text("utf-8"))
        for path in (cells / "redundancy.json", capacity / "capacity.json")
    )
    rows = [
        (quantity, numbers[key], numbers[f"{key}_stderr"], stimulus["frequency"], stimulus["damping"])
        for quantity, numbers, key, stimulus in (
            ("sum of cells", totals, "sum_bits", experiment),
            ("population", totals, "population_bits", experiment),
            ("capacity", search, "predicted_rate_bits", search["best"]),
            ("population, exact", search, "exact_experiment_rate_bits", experiment),
            ("capacity, exact", search, "exact_rate_bits", search["best"]),
        )
        if key in numbers  # only a simulated retina has an exact channel
    ]
    return pd.DataFrame(rows, columns=["quantity", "rate_bits", "rate_bits_stderr", "frequency", "damping"])
