"""run.json: what a directory's run is, how far it got, and which files it wrote."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from mlpws.files import write_json

STATUS_FILE, RESULT_FILE, CONFIG_FILE = "run.json", "result.json", "config.yaml"
RESULT_FORMAT = 4


@dataclass(frozen=True, kw_only=True)
class RunStatus:
    format: int = 2
    status: Literal["unfinished", "finished", "failed"] = "unfinished"
    overrides: list[str]
    launch: str | None = None  # of the sweep that last asked for this job
    identity: str | None = None
    error: str | None = None
    val_loss: float | None = None  # what a search is told when it finds this job finished
    files: dict[str, str] = field(default_factory=dict)  # with a digest of each, once finished

    def save(self, directory: Path) -> None:
        write_json(directory / STATUS_FILE, asdict(self))


def read_status(directory: Path) -> RunStatus | None:
    """None if there is none that this release can read."""
    try:
        stored = json.loads((directory / STATUS_FILE).read_text("utf-8"))
        status = RunStatus(**stored)
        # The list decides what is moved and copied, so it may not lead out of the directory.
        is_local = all(not path.anchor and ".." not in path.parts for path in map(Path, status.files.keys()))
        return status if stored["format"] <= RunStatus.format and is_local else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
