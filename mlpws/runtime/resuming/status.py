"""run.json: what a directory's run is, how far it got, and which files it wrote."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from mlpws.core.digests import digest
from mlpws.runtime.files import write_json

STATUS_FILE = "run.json"
RESULT_FILE = "result.json"
CONFIG_FILE = "config.yaml"
RESULT_FORMAT = 4  # the number that this release writes into its results


@dataclass(frozen=True, kw_only=True)
class RunStatus:
    """The content of run.json."""

    format: int = 2
    status: Literal["unfinished", "finished", "failed"] = "unfinished"
    overrides: list[str]
    launch: str | None = None  # of the sweep that last asked for this job
    identity: str | None = None
    error: str | None = None
    val_loss: float | None = None  # what a search is told when it finds this job finished
    files: dict[str, str] = field(default_factory=dict)  # with a digest of each, once finished
    checksum: str | None = None  # of the other fields, as they were saved

    @property
    def is_undamaged(self) -> bool:
        """Whether it was read as it was saved. Release 0.4 and those before it left no way to tell."""
        return self.checksum == self._digest()

    def save(self, directory: Path) -> None:
        write_json(directory / STATUS_FILE, asdict(self) | {"checksum": self._digest()})

    def _digest(self) -> str:
        return digest(json.dumps(asdict(self) | {"checksum": None}))


def has_damaged_status(directory: Path) -> bool:
    """Whether run.json is what a crash leaves of one: empty, cut short or partly zeroed. It is then not the user's."""
    try:
        content = (directory / STATUS_FILE).read_bytes()
    except OSError:
        return False
    is_zeroed = not content or bytes(8) in content
    return is_zeroed or (content.startswith(b'{\n  "format": 2,\n  "status"') and not read_status(directory))


def read_status(directory: Path) -> RunStatus | None:
    """Return the directory's run.json, or None if it has none that this release can read."""
    try:
        stored = json.loads((directory / STATUS_FILE).read_text("utf-8"))
        status = RunStatus(**stored)
        # The list decides what is moved and copied, so it may not lead out of the directory.
        is_local = all(not path.anchor and ".." not in path.parts for path in map(Path, status.files.keys()))
        return status if stored["format"] <= RunStatus.format and is_local else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
