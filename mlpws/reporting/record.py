"""run.json: what a directory's run is, and how far it got."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from mlpws.files import write_json

RECORD_FILE, RESULT_FILE = "run.json", "result.json"


@dataclass(frozen=True, kw_only=True)
class Record:
    format: int = 1
    status: Literal["unfinished", "finished", "failed"]
    overrides: list[str]
    launch: str | None = None  # of the sweep that last asked for this job
    identity: str | None = None  # a digest of the config, the data and the code
    error: str | None = None
    files: dict[str, str] = field(default_factory=dict)  # a digest of each, once finished

    def save(self, directory: Path) -> None:
        write_json(directory / RECORD_FILE, asdict(self))


def read_record(directory: Path) -> Record | None:
    """None if there is none that this release can read."""
    try:
        record = Record(**json.loads((directory / RECORD_FILE).read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return None
    return record if record.format == Record.format else None
