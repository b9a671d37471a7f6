"""A sweep's directory: its manifest, and the finished jobs that a later launch may reuse."""

import json
import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mlpws.digests import digest
from mlpws.errors import MlpwsError
from mlpws.files import write_json, write_text, written_atomically
from mlpws.reporting.earlier_run import run_files, set_aside_earlier_run, set_aside_leftovers
from mlpws.reporting.record import RECORD_FILE, Record, read_record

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

    def recall(self, wanted: Record, directory: Path) -> bool:
        """Whether this sweep has finished that very job already. If so, its files are now in `directory`."""
        assert wanted.identity
        index = self.path / ".index" / wanted.identity
        homes = [directory, *([self.path / index.read_text("utf-8")] if index.exists() else [])]
        for source in (path for home in homes for path in (home, *sorted(home.glob("earlier-*")))):
            found = read_record(source)
            if not (found and found.identity == wanted.identity and _is_whole(found, source)):
                continue
            if source != directory:
                set_aside_earlier_run(directory)
                set_aside_leftovers(directory, ())
                wanted.save(directory)
                if not _copied(found, source, directory):
                    continue
            replace(wanted, status="finished", files=found.files).save(directory)
            return True
        return False


def file_digests(directory: Path) -> dict[str, str]:
    paths = [inner for path in run_files(directory) for inner in (path, *path.rglob("*")) if inner.is_file()]
    return {
        path.relative_to(directory).as_posix(): digest(path.read_bytes())
        for path in paths
        if path.name != RECORD_FILE
    }


def _is_whole(record: Record, directory: Path) -> bool:
    try:
        return record.status == "finished" and record.files.items() <= file_digests(directory).items()
    except FileNotFoundError:  # its own job is moving it aside
        return False


def _copied(record: Record, source: Path, target: Path) -> bool:
    """A parallel job may replace the source meanwhile, so each file is checked before it takes its name."""
    try:
        for name, expected in reversed(record.files.items()):
            with written_atomically(target / name) as scratch:
                shutil.copyfile(source / name, scratch)
                if digest(scratch.read_bytes()) != expected:
                    raise FileNotFoundError(name)
    except FileNotFoundError:
        return False
    return True
