"""The retina's tables, from the three jobs of its sweep."""

import json
from pathlib import Path

import pandas as pd

from experiments.population import overview_tables
from experiments.tables import finished_jobs, one_job, write_table


def gather(sweep: Path, folder: Path) -> None:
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
    tables["landscape"] = pd.read_csv(capacity / "capacity.csv")
    tables["poisson"] = pd.read_csv(poisson / "validation.csv")[
        ["cell", "mean_count", "noise_variance", "fano_factor"]
    ]
    for name, table in tables.items():
        write_table(table.assign(simulated=bool(jobs["simulated"].any())), folder / f"{name}.csv")
