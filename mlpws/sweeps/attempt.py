"""One attempt at a job: taking up what its directory or its sweep already holds, and recording how it ends."""

import shutil
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mlpws.digests import digest
from mlpws.files import written_atomically
from mlpws.reporting.earlier_run import run_files, set_aside_earlier_run, set_aside_leftovers
from mlpws.reporting.record import RECORD_FILE, RESULT_FILE, Record, read_record
from mlpws.sweeps.directory import SweepDirectory

# The result waits under this name, so that result.json is the very last file to appear.
PENDING_RESULT = ".result.pending"


@dataclass(frozen=True)
class Attempt:
    directory: Path
    record: Record  # as it stands while the job is unfinished
    sweep: SweepDirectory | None

    def identified(self, identity: str) -> "Attempt":
        return replace(self, record=replace(self.record, identity=identity))

    @property
    def checkpoints(self) -> Path:
        return self.directory / "checkpoints" / self._identity

    def recall(self) -> bool:
        """Whether the sweep has finished this very job already. If so, its files are now in the directory."""
        if self.sweep is None:
            return False
        homes = [self.directory, *self.sweep.homes_of(self._identity)]
        for source in [path for home in homes for path in (home, *sorted(home.glob("earlier-*")))]:
            found = read_record(source)
            if not (found and found.identity == self._identity and _is_whole(found, source)):
                continue
            if source != self.directory:
                self._clear(needed=())
                if not _copied(found, source, self.directory):
                    continue
            self._save_finished(found.files)
            return True
        return False

    def begin(self, needed: Collection[Path]) -> None:
        """Make room, without moving the `needed` files of an unfinished run."""
        self._clear(needed)
        if self.sweep:
            self.sweep.remember(self._identity, self.directory)

    def finish(self) -> None:
        pending, files = self.directory / PENDING_RESULT, _file_digests(self.directory)
        if pending.exists():
            self._save_finished({RESULT_FILE: digest(pending.read_bytes())} | files)
            pending.replace(self.directory / RESULT_FILE)
        else:
            self._save_finished(files)
        shutil.rmtree(self.checkpoints, ignore_errors=True)
        with suppress(OSError):  # those of other settings stay
            self.checkpoints.parent.rmdir()

    def fail(self, error: str) -> None:
        with suppress(OSError):  # which may be the very failure
            set_aside_earlier_run(self.directory)
            before = read_record(self.directory)
            identity = before.identity if before else None
            replace(self.record, status="failed", error=error, identity=identity).save(self.directory)

    @property
    def _identity(self) -> str:
        assert self.record.identity
        return self.record.identity

    def _clear(self, needed: Collection[Path]) -> None:
        set_aside_earlier_run(self.directory)
        if (before := read_record(self.directory)) and before.identity not in (None, self._identity):
            set_aside_leftovers(self.directory, needed)
        (self.directory / PENDING_RESULT).unlink(missing_ok=True)
        self.record.save(self.directory)

    def _save_finished(self, files: dict[str, str]) -> None:
        replace(self.record, status="finished", files=files).save(self.directory)


def _file_digests(directory: Path) -> dict[str, str]:
    paths = [inner for path in run_files(directory) for inner in (path, *path.rglob("*")) if inner.is_file()]
    return {
        path.relative_to(directory).as_posix(): digest(path.read_bytes())
        for path in paths
        if path.name != RECORD_FILE
    }


def _is_whole(record: Record, directory: Path) -> bool:
    try:
        return record.status == "finished" and record.files.items() <= _file_digests(directory).items()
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
