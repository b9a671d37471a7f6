"""From the keys of `task=compare` to the settings of each condition's recordings."""

import glob
from pathlib import Path
from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.io.readers.files.reading import labels_in
from mlpws.settings.datasets import File
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.populations import CompareTask, Keys

_KEY = "task.recordings"


def conditions_of(settings: JobSettings, task: CompareTask) -> list[list[JobSettings]]:
    """Return for each condition the settings of its recordings."""
    others = [task.other] if isinstance(task.other, dict) else list(task.other or ())
    conditions = [settings, *(settings.with_dataset_keys(keys, "task.other") for keys in others if keys)]
    listed = task.recordings if isinstance(task.recordings, tuple) else None
    if listed and not others:
        conditions *= len(listed)
    if len(conditions) < 2:
        raise MlpwsError("Say what differs in the other condition, as in +task.other.path=b.csv.")
    if listed is not None and len(listed) != len(conditions):
        raise MlpwsError(f"{_KEY} needs an entry for each of the {len(conditions)} conditions.")
    if isinstance(task.recordings, str):
        return [_by_column(each, task.recordings) for each in conditions]
    entries: Any = listed or [({},)] * len(conditions)
    return [_as_listed(each, own) for each, own in zip(conditions, entries, strict=True)]


def _as_listed(condition: JobSettings, entries: str | tuple[str | Keys, ...]) -> list[JobSettings]:
    """Return a recording for each entry, which is a path or some keys, or one for each file that fits its path."""
    recordings = []
    for entry in [entries] if isinstance(entries, str) else entries:
        keys = {"path": entry} if isinstance(entry, str) else entry
        recordings += _by_file(condition.with_dataset_keys(keys, _KEY))
    return recordings


def _by_column(condition: JobSettings, column: str) -> list[JobSettings]:
    """Return a recording for each label in a column, of each table that the condition names."""
    recordings = []
    for table in _by_file(condition):
        if not isinstance(table.dataset, File):
            raise MlpwsError(
                f"{_KEY}={column} names a column, which needs dataset=file; or list the recordings."
            )
        labels = labels_in(table.dataset, column, _KEY)
        recordings += [table.with_dataset_keys({"where": {column: label}}, _KEY) for label in labels]
    return recordings


def _by_file(settings: JobSettings) -> list[JobSettings]:
    """Return the settings once for each file that fits a path such as wt*.csv, and otherwise as they are."""
    path: Path | None = getattr(settings.dataset, "path", None)
    if path is None or "*" not in str(path) or path.expanduser().exists():
        return [settings]
    pattern = "*".join(map(glob.escape, str(path.expanduser()).split("*")))
    files = sorted(glob.glob(pattern))  # noqa: PTH207  (Path.glob takes no absolute pattern)
    if not files:
        raise MlpwsError(f"No file fits {path}; correct the pattern.")
    return [settings.with_dataset_keys({"path": file}, _KEY) for file in files]
