"""Reusing a run's directory without losing, or being mistaken for, what it held."""

import itertools
from pathlib import Path

_FINISHED = ("result.json", "validation.json")
_RUN_FILES = (
    *(
        "result.json",
        "config.yaml",
        "mi_curve.*",
        "report.html",
        "training.csv",
        "extrapolation.*",
        "*.safetensors",
    ),
    *("validation.*", "rasters.png", "training_size.*", "cells", "cells.*", "redundancy.json"),
    *("capacity.*", "search.json", "stimulus.csv"),
)


def set_aside_earlier_run(directory: Path) -> None:
    """Move the files of a finished run to `earlier-1/`, `earlier-2/` and so on."""
    if not any((directory / name).exists() for name in _FINISHED):
        return
    target = next(path for n in itertools.count(1) if not (path := directory / f"earlier-{n}").exists())
    target.mkdir()
    for pattern in _RUN_FILES:
        for path in directory.glob(pattern):
            path.rename(target / path.name)
