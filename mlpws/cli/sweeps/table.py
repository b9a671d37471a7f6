"""One row for each job of a sweep."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.errors import MlpwsError
from mlpws.core.wording import counted
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.loading.numbers import load_numbers
from mlpws.io.results.record import Record
from mlpws.runtime.resuming.status import RESULT_FILE, STATUS_FILE, RunStatus, read_status

# The columns that come from a job's result, and from the files of tasks that have none.
_RESULT_FIELDS = (
    *("estimator", "dataset", "simulated", "mi", "mi_stderr", "mi_plain", "bound", "trust"),
    *("rate_bits", "rate_bits_stderr", "time_unit", "n_trials", "particles", "quantity", "p_value"),
)
_UPPER_FIELDS = "mi_upper", "mi_upper_stderr", "rate_bits_upper", "rate_bits_upper_stderr"
_SUMMARY_FIELDS = {
    "fit.json": ("simulated", "val_loss"),
    "validation.json": ("simulated", "mean_r_ratio", "mean_bits_per_spike"),
    "connectivity.json": ("links",),
    "tightness.json": ("full_rate_bits", "full_rate_bits_stderr", "share", "direct_rate_bits"),
}
JOINED_FOLDER = "all_parts"  # holds the result of all jobs together, and is no job itself
TOTAL_UNIT = "bits"  # of a job that has no lasting rate, and so quotes the information in a trial
Row = dict[str, Any]


@dataclass(frozen=True)
class SweepTable:
    """The jobs of a sweep, each with the values of its swept options, its status and its numbers."""

    rows: list[Row]
    swept: list[str]  # the options in which the jobs differ
    notes: list[str]
    has_ended: bool
    winner: Row | None = None  # of a search for the highest rate: the job that estimated it again

    @property
    def finished(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "finished"]

    @property
    def columns(self) -> dict[str, list[Any]]:
        names = dict.fromkeys(name for row in self.rows for name in row)
        return {name: [row.get(name) for row in self.rows] for name in names}


def read_sweep(sweep: SweepDirectory) -> SweepTable:
    """Read the jobs of a sweep's latest launch. An earlier one may have had other data under the same options."""
    manifest = sweep.manifest()
    found = dict(sorted(_jobs(sweep.path), key=lambda job: _natural_order(job[0])))
    if not found:
        raise MlpwsError(f"There is nothing to gather in {sweep.path}: it is not the directory of a sweep.")
    launches = {job.launch for job in found.values()}
    latest = manifest.get("launch", "")
    if latest not in launches:  # that launch reached no job
        latest = max(launches, key=lambda name: name or "")
    jobs = {path: job for path, job in found.items() if not manifest or job.launch == latest}
    options = {path: _options(job) for path, job in jobs.items()}
    keys = dict.fromkeys(key for each in options.values() for key in each)
    swept = [key for key in keys if len({each.get(key) for each in options.values()}) > 1]
    rows = []
    for path, job in jobs.items():
        row: Row = {"job": path.relative_to(sweep.path).as_posix()}
        row |= {key: options[path].get(key) for key in swept}
        row |= {name: value for name, value in _outcome(path, job).items() if row.get(name) is None}
        rows.append(row)
    has_ended = manifest.get("ended", True)
    notes = []
    if len(found) > len(jobs):
        notes.append(
            f"Left out: {counted(len(found) - len(jobs), 'job')} that the latest launch did not ask for."
        )
    if not has_ended:
        notes.append(f"The sweep has not run to its end; go on with: {manifest['command']}")
    search = sweep.search_results()
    winner = None
    if "fresh_seed" in search and search.get("launch") == latest:
        seeds = [each.get("seed") for each in options.values()]
        winner = rows[seeds.index(search["fresh_seed"])] if search["fresh_seed"] in seeds else None
    return SweepTable(rows, swept, notes, has_ended, winner)


def has_jobs_of(sweep: SweepDirectory, launch: str) -> bool:
    return any(job.launch == launch for _, job in _jobs(sweep.path))


def _jobs(root: Path) -> Iterator[tuple[Path, RunStatus]]:
    """Yield the directory and the status of every job below `root`, however deep."""
    for place, folders, files in os.walk(root):
        path = Path(place)
        if path != root and (STATUS_FILE in files or ".hydra" in folders):
            folders.clear()
            yield path, read_status(path) or _status_from_hydra(path)
        else:
            folders[:] = [
                name for name in folders if not name.startswith((".", "earlier-", "wandb", JOINED_FOLDER))
            ]


def _status_from_hydra(path: Path) -> RunStatus:
    """Return the status of a job without a run.json, as the first release left them, from Hydra's own files."""
    try:
        status = RunStatus(status="unfinished", overrides=_read_yaml(path / ".hydra" / "overrides.yaml"))
    except (OSError, yaml.YAMLError):
        return RunStatus(status="failed", overrides=[], error=f"The job's {STATUS_FILE} is damaged.")
    is_finished = any((path / name).exists() for name in (RESULT_FILE, "validation.json"))
    return replace(status, status="finished") if is_finished else status


def _read_yaml(path: Path) -> list[str]:
    return [str(line) for line in yaml.safe_load(path.read_text("utf-8")) or ()]


def _options(job: RunStatus) -> dict[str, str | float]:
    pairs = (override.partition("=") for override in job.overrides)
    return {key.lstrip("+"): _number_or_text(value) for key, _, value in pairs}


def _number_or_text(text: str) -> str | float:
    if re.fullmatch(r"[+-]?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else text


def _outcome(path: Path, job: RunStatus) -> Row:
    """Return a job's status, with its numbers or its error."""
    if job.status != "finished":
        return {"status": job.status, "error": job.error}
    row: Row = {"status": "finished"}
    try:
        if RESULT_FILE in job.files or (path / RESULT_FILE).exists():
            result = load_numbers(path)
            row |= _quoted(result)
            row |= {name: getattr(result, name) for name in _RESULT_FIELDS}
            row |= {name: getattr(result, name) for name in _UPPER_FIELDS if result.mi_upper is not None}
            row |= {f"{part}_seconds": round(seconds, 1) for part, seconds in result.seconds.items()}
            row["warnings"] = " ".join(result.warnings) or None
        for name, fields in _SUMMARY_FIELDS.items():
            if name in job.files or (path / name).exists():
                stored = json.loads((path / name).read_text("utf-8"))
                row |= {field: stored[field] for field in fields}
    except (MlpwsError, OSError, ValueError, KeyError, TypeError):
        return {"status": "failed", "error": "Its files are damaged or missing; run the sweep again."}
    return row


def _quoted(result: Record) -> Row:
    """Return the figure that a job's summary says to quote, in the unit of that summary, with any upper bound on it."""
    if not is_quotable(result):
        return {"quote": None, "quote_stderr": None, "quote_unit": None}
    if result.has_lasting_rate:
        unit, size = result.shown_unit.of_rates, result.shown_unit.size
        lower = result.rate_bits, result.rate_bits_stderr
        upper = result.rate_bits_upper, result.rate_bits_upper_stderr
    else:
        unit, size = TOTAL_UNIT, BITS_PER_NAT
        lower, upper = (result.mi, result.mi_stderr), (result.mi_upper, result.mi_upper_stderr)
    names = "quote", "quote_stderr", "quote_upper", "quote_upper_stderr"
    figures = zip(names, (*lower, *upper), strict=True)
    return {name: size * value for name, value in figures if value is not None} | {"quote_unit": unit}


def _natural_order(path: Path) -> list[int | str]:
    """Return a key that sorts job 2 before job 10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", path.as_posix()))]
