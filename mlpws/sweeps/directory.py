"""A sweep's directory: its manifest, and what its jobs share."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlpws.errors import MlpwsError
from mlpws.files import write_json, write_text

_MANIFEST = "sweep.json"


@dataclass(frozen=True)
class SweepDirectory:
    path: Path

    @property
    def name(self) -> str:
        return "/".join(self.path.resolve().parts[-2:])

    @property
    def trained(self) -> Path:
        """Where the jobs share their trained channels."""
        return self.path / ".trained"

    def manifest(self) -> dict[str, Any]:
        """Empty for a sweep from before there were manifests."""
        path = self.path / _MANIFEST
        try:
            manifest = json.loads(path.read_text("utf-8"))
            is_newer = manifest["format"] > 1
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError) as error:
            raise MlpwsError(f"{path} is damaged; delete it to gather every job in the directory.") from error
        if is_newer:
            raise MlpwsError(f"{path} was written by a newer mlpws; upgrade to read it.")
        return dict(manifest)

    def write_manifest(self, launch: str, command: str, ended: bool) -> None:
        write_json(self.path / _MANIFEST, {"format": 1, "launch": launch, "command": command, "ended": ended})

    def remember(self, identity: str, directory: Path) -> None:
        """Note where a job is, since its number changes when the swept values do."""
        write_text(self.path / ".index" / identity, os.path.relpath(directory, self.path))

    def homes_of(self, identity: str) -> list[Path]:
        index = self.path / ".index" / identity
        return [self.path / index.read_text("utf-8")] if index.exists() else []
