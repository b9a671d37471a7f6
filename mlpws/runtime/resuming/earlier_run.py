"""Using a run's directory again, without losing what it held. Only what a run wrote is ever moved."""

import itertools
import json
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from mlpws.runtime.resuming.status import (
    CONFIG_FILE,
    RESULT_FILE,
    RESULT_FORMAT,
    STATUS_FILE,
    RunStatus,
    read_status,
)

# Format 1 kept no reliable list. Its runs are known by these files, each of which vouches for some others.
_FORMAT_1 = {
    STATUS_FILE: (),
    RESULT_FILE: ("extrapolation.csv", "extrapolation.png"),
    "validation.json": (
        *("validation.csv", "validation.png", "rasters.csv", "rasters.png", "psth.csv"),
        *("training_size.csv", "training_size.png"),
    ),
    "redundancy.json": ("cells.csv", "cells.png"),
    "capacity.json": ("capacity.csv", "capacity.png", "spectra.csv", "stimulus.csv"),
    "search.json": (),
}
_FORMAT_1_ANY_RUN = (
    *(STATUS_FILE, "report.html", "mi_curve.csv", "mi_curve.png", "training.csv", "fit.json"),
    *(f"{name}{fold}.safetensors" for name in ("model", "marginal") for fold in ("", "_fold[1-5]")),
)


def earlier_status(directory: Path) -> RunStatus | None:
    """Return the status of the run that the directory holds, with the list of its files whatever its format."""
    status = read_status(directory)
    if status and status.format > 1:
        return status
    names = _format_1_files(directory)
    if not names:
        return None
    files = dict.fromkeys(names, "")
    if status:
        return RunStatus(status=status.status, overrides=status.overrides, files=files)
    is_finished = RESULT_FILE in files or "validation.json" in files
    return RunStatus(status="finished" if is_finished else "unfinished", overrides=[], files=files)


def next_earlier_folder(directory: Path) -> Path:
    return next(path for n in itertools.count(1) if not (path := directory / f"earlier-{n}").exists())


def unlisted_files(directory: Path) -> list[str]:
    """Return the files that are surely a run's, for a run whose list of them is damaged."""
    return _format_1_files(directory) or _own_config(directory)


def set_aside(directory: Path, names: Collection[str], needed: Collection[Path]) -> list[str]:
    """Move files to `earlier-1/`, `earlier-2/` and so on. The `needed` ones are copied, and returned."""
    target = next_earlier_folder(directory)
    keep = {path.resolve() for path in needed}
    kept = []
    # First the mark of success, and last the list, so that a kill in between misleads nobody.
    in_order = [*sorted({*names} - {RESULT_FILE, STATUS_FILE}), STATUS_FILE]
    if RESULT_FILE in names:
        in_order.insert(0, RESULT_FILE)
    for name in in_order:
        if not (path := directory / name).is_file():
            continue
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if path.resolve() in keep:
            shutil.copyfile(path, target / name)
            kept.append(name)
        else:
            path.rename(target / name)
        with suppress(OSError):  # a folder that holds something else stays
            for folder in Path(name).parents[:-1]:
                (directory / folder).rmdir()
    return kept


def _format_1_files(directory: Path) -> list[str]:
    """Return the files that a run of format 1 would have written here, as far as they exist."""
    marks = [mark for mark in _FORMAT_1 if _has_format(directory / mark)]
    if not marks:
        return []
    patterns = [*marks, *(name for mark in marks for name in _FORMAT_1[mark]), *_FORMAT_1_ANY_RUN]
    names = [path.name for pattern in patterns for path in directory.glob(pattern)]
    names += _own_config(directory)
    for cell in directory.glob("cells/*/"):
        names += [f"cells/{cell.name}/{name}" for name in _format_1_files(cell)]
    return names


def _own_config(directory: Path) -> list[str]:
    """Return a list with config.yaml if a run wrote that, and otherwise an empty one."""
    with suppress(OSError):  # `save` wrote none in format 1, so it may well be the user's
        if b"\ncheckpoint_seconds:" in (directory / CONFIG_FILE).read_bytes():
            return [CONFIG_FILE]
    return []


def _has_format(path: Path) -> bool:
    try:
        return json.loads(path.read_text("utf-8"))["format"] in range(1, RESULT_FORMAT + 1)
    except (OSError, ValueError, KeyError, TypeError):
        return False
