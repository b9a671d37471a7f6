"""From a sweep's directory to the small tables from which a figure is drawn."""

import sys
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.table import read_sweep
from mlpws.core.errors import MlpwsError
from mlpws.runtime.files import write_text

# The columns that describe an estimate of the information.
ESTIMATE = ["mi", "mi_stderr", "mi_plain", "particles", "bound"]


def finished_jobs(sweep: Path, *keys: str, may_fail: str | None = None) -> pd.DataFrame:
    """Return a row for each job: its outcome, `path` and `config`, and the values of the config's dotted `keys`.

    A job with `trust: no` has no number to quote, so it is named and left out. So is one of the task that
    `may_fail`, if it has.
    """
    table = read_sweep(SweepDirectory(sweep))
    failed = [
        row for row in table.rows if may_fail and row.get("task") == may_fail and row["status"] == "failed"
    ]
    if not table.has_ended or len(table.finished) + len(failed) < len(table.rows):
        raise MlpwsError(f"Some jobs of {sweep} have not finished; run the sweep again.")
    rows = []
    for row in failed:
        print(f"Left out, since it failed: {sweep / row['job']}. {row['error']}", file=sys.stderr)
    for row in table.finished:
        if row.get("trust") == "no":
            print(f"Left out, with no number to quote: {sweep / row['job']}", file=sys.stderr)
            continue
        config = yaml.safe_load((sweep / row["job"] / "config.yaml").read_text("utf-8"))
        values = {key: _value_at(config, key) for key in keys}
        rows.append({**row, **values, "path": sweep / row["job"], "config": config})
    if not rows:
        raise MlpwsError(f"No job of {sweep} has a number to quote; their reports say why.")
    return pd.DataFrame(rows)


def one_job(jobs: pd.DataFrame, key: str, value: str) -> Path:
    """Return the directory of the only job whose `key` has this value."""
    paths = jobs.loc[jobs[key] == value, "path"]
    if len(paths) != 1:
        raise MlpwsError(
            f"This figure needs one job with {key}={value} and a number to quote, and the sweep has {len(paths)}."
        )
    return Path(paths.iloc[0])


def write_table(table: pd.DataFrame, path: Path) -> None:
    write_text(path, table.to_csv(index=False, float_format="%.5g", lineterminator="\n"))


def _value_at(config: dict[str, Any], key: str) -> Any:
    """Return the value of a dotted key, or None if this job has no such key."""
    node: Any = config
    for name in key.split("."):
        if node is None:
            break
        node = node.get(name)
    return node
