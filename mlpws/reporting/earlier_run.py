"""Reusing a run's directory without losing, or being mistaken for, what it held."""

import itertools
from collections.abc import Collection
from pathlib import Path

from mlpws.reporting.record import RECORD_FILE, RESULT_FILE, read_record

_PREAMBLE = ("config.yaml", RECORD_FILE)
_OUTCOMES = (
    *(
        RESULT_FILE,
        "mi_curve.*",
        "extrapolation.*",
        "report.html",
        "training.csv",
        "fit.json",
        "*.safetensors",
    ),
    *("validation.*", "rasters.*", "psth.csv", "training_size.*", "cells", "cells.*", "redundancy.json"),
    *("capacity.*", "spectra.csv", "search.json", "stimulus.csv"),
)


def run_files(directory: Path) -> list[Path]:
    """The files and folders with the names that a run writes. result.json is the first."""
    return [path for pattern in (*_OUTCOMES, *_PREAMBLE) for path in directory.glob(pattern)]


def set_aside_earlier_run(directory: Path) -> None:
    """Move the files of a finished run to `earlier-1/`, `earlier-2/` and so on."""
    record = read_record(directory)
    is_finished = record.status == "finished" if record else (directory / "validation.json").exists()
    if is_finished or (directory / RESULT_FILE).exists():
        _move_aside(directory, run_files(directory))


def set_aside_leftovers(directory: Path, needed: Collection[Path]) -> None:
    """The same for what an unfinished run of other settings left. A search checks its own file."""
    keep = {path.resolve() for path in (*needed, directory / "search.json")}
    paths = [path for path in run_files(directory) if path.resolve() not in keep]
    if any(path.name not in _PREAMBLE for path in paths):
        _move_aside(directory, paths)


def _move_aside(directory: Path, paths: list[Path]) -> None:
    target = next(path for n in itertools.count(1) if not (path := directory / f"earlier-{n}").exists())
    target.mkdir()
    for path in paths:
        path.rename(target / path.name)
