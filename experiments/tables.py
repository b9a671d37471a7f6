"""From a sweep's directory to the small tables that are kept."""

from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.table import read_sweep
from mlpws.core.errors import MlpwsError
from mlpws.runtime.files import write_text

ESTIMATE = ["mi", "mi_stderr", "mi_plain", "particles", "bound"]


def finished_jobs(sweep: Path, *keys: str) -> pd.DataFrame:
    """Each job's outcome, `path` and `config`, and a column for each of the config's dotted `keys`."""
    table = read_sweep(SweepDirectory(sweep))
    if not table.is_complete:
        raise MlpwsError(f"Some jobs of {sweep} have not finished; run the sweep again.")
    rows = []
    for row in table.rows:
        config = yaml.safe_load((sweep / row["job"] / "config.yaml").read_text("utf-8"))
        values = {key: _value_at(config, key) for key in keys}
        rows.append({**row, **values, "path": sweep / row["job"], "config": config})
    return pd.DataFrame(rows)


def one_job(jobs: pd.DataFrame, key: str, value: str) -> Path:
    paths = jobs.loc[jobs[key] == value, "path"]
    if len(paths) != 1:
        raise MlpwsError(f"This figure needs one job with {key}={value}, and the sweep has {len(paths)}.")
    return Path(paths.iloc[0])


def write_table(table: pd.DataFrame, path: Path) -> None:
    write_text(path, table.to_csv(index=False, float_format="%.5g", lineterminator="\n"))


def _value_at(config: dict[str, Any], key: str) -> Any:
    node: Any = config
    for name in key.split("."):
        node = node and node.get(name)
    return node
