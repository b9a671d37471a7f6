"""A sweep's directory, and the manifest of its latest launch."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from mlpws.core.errors import MlpwsError
from mlpws.runtime.files import write_json, written_atomically

_MANIFEST = "sweep.json"
_SEARCH_RESULTS = "optimization_results.yaml"  # as Hydra's Optuna sweeper names it


@dataclass(frozen=True)
class SweepDirectory:
    path: Path

    @property
    def name(self) -> str:
        """The last two parts of its path, which name the sweep's group in W&B."""
        return "/".join(self.path.resolve().parts[-2:])

    def manifest(self) -> dict[str, Any]:
        """Return the content of sweep.json, which is empty for a sweep from before there were manifests."""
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

    def search_results(self) -> dict[str, Any]:
        """Return what a search has noted of its winner, which is nothing for any other sweep."""
        try:
            stored = yaml.safe_load((self.path / _SEARCH_RESULTS).read_text("utf-8"))
        except (OSError, ValueError, yaml.YAMLError):
            return {}
        return stored if isinstance(stored, dict) else {}

    def write_search_results(self, results: dict[str, Any]) -> None:
        with written_atomically(self.path / _SEARCH_RESULTS) as scratch:
            scratch.write_text(yaml.safe_dump(results, sort_keys=False), "utf-8")

    def write_manifest(self, launch: str, command: str, ended: bool) -> None:
        write_json(self.path / _MANIFEST, {"format": 1, "launch": launch, "command": command, "ended": ended})
