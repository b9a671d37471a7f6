"""One attempt at a job: taking up what its directory or its sweep holds, and keeping run.json true."""

import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.runtime.checksums import if_undamaged, with_checksum
from mlpws.runtime.files import written_atomically
from mlpws.runtime.replacing import newest_version, replace_patiently
from mlpws.runtime.resuming.earlier_run import earlier_status, next_earlier_folder, set_aside, unlisted_files
from mlpws.runtime.resuming.status import (
    CONFIG_FILE,
    RESULT_FILE,
    STATUS_FILE,
    RunStatus,
    has_damaged_status,
    read_status,
)

# The result waits under this name, so that result.json is the very last file to appear.
_PENDING_RESULT = ".result.pending"
CHECKPOINTS = "checkpoints"  # the folder in a run's directory
SWEEP_INDEX = ".index"  # the folder in a sweep's directory that says where each job last ran


@dataclass
class Attempt:
    """A job's use of its directory, which lists every file in run.json and overwrites none of the user's.

    The job calls `identify`, then `recall` or `begin`, then `claim` for each file, and at last `finish` or `fail`.
    """

    directory: Path
    status: RunStatus
    sweep: Path | None = None  # the directory of the sweep that the job belongs to
    has_begun: bool = False
    # Where files in the way are moved, if the earlier run's list was damaged and so cannot say which are its own.
    folder_for_unlisted: Path | None = None

    def identify(self, identity: str) -> None:
        self.status = replace(self.status, identity=identity)

    @property
    def identity(self) -> str:
        assert self.status.identity
        return self.status.identity

    @property
    def checkpoints(self) -> Path:
        return self.directory / CHECKPOINTS / self.identity

    @property
    def shared_checkpoints(self) -> Path | None:
        """The folder in which the jobs of a sweep share their trained channels."""
        return self.sweep / ".trained" if self.sweep else None

    def recall(self) -> bool:
        """Whether the sweep has finished this very job already. If so, its files are now in the directory."""
        if self.sweep is None:
            return False
        homes = [self.directory, *self._indexed_home(self.sweep)]
        for source in [path for home in homes for path in (home, *sorted(home.glob("earlier-*")))]:
            found = read_status(source)
            if not (found and found.identity == self.identity and _is_whole(found, source)):
                continue
            if source == self.directory or self._copied(found, source):
                self._update(status="finished", files=found.files, val_loss=found.val_loss)
                return True
        return False

    def begin(self, needed: Collection[Path] = ()) -> None:
        """Move an earlier run's files aside. Those that the job is going to read are `needed`, and stay too."""
        self._make_room(needed)
        if self.sweep:
            # A job's number changes when the swept values do.
            home = os.fsencode(os.path.relpath(self.directory, self.sweep))
            with written_atomically(self.sweep / SWEEP_INDEX / self.identity) as scratch:
                scratch.write_bytes(with_checksum(home, self.identity))

    def is_free(self, name: str) -> bool:
        return name in self.status.files or not os.path.lexists(self.directory / name)

    def claim(self, name: str) -> Path:
        """List a file as the run's, and return where to write it. So no kill can leave one that is not listed."""
        if not self.is_free(name):
            if self.folder_for_unlisted is None:
                raise _in_the_way(self.directory / name)
            (self.folder_for_unlisted / name).parent.mkdir(parents=True, exist_ok=True)
            (self.directory / name).rename(self.folder_for_unlisted / name)
        if name not in self.status.files:
            self._update(files=self.status.files | {name: ""})
        return self.directory / (_PENDING_RESULT if name == RESULT_FILE else name)

    def finish(self, val_loss: float | None) -> None:
        """Record the digests of the files, let result.json appear, and delete the job's checkpoints."""
        paths = {name: self.claim(name) for name in self.status.files}
        files = {
            name: digest(newest_version(path).read_bytes()) for name, path in paths.items() if path.exists()
        }
        self._update(status="finished", files=files, val_loss=val_loss)
        if RESULT_FILE in files:
            replace_patiently(paths[RESULT_FILE], self.directory / RESULT_FILE)
        if self.status.identity:
            shutil.rmtree(self.checkpoints, ignore_errors=True)
            with suppress(OSError):  # those of other settings stay
                self.checkpoints.parent.rmdir()

    def fail(self, error: str) -> None:
        """Record the error in run.json, if that can still be written."""
        with suppress(OSError, MlpwsError):  # which may be the very failure
            if not self.has_begun:
                # A mistyped command must not cost the unfinished work in the directory its identity.
                earlier = earlier_status(self.directory)
                is_open = earlier is not None and earlier.status != "finished"
                self.status = replace(self.status, identity=earlier.identity if earlier and is_open else None)
                self._make_room(())
            self._update(status="failed", error=error)

    def _indexed_home(self, sweep: Path) -> list[Path]:
        """The directory in which the sweep last ran this job, if its index knows one."""
        with suppress(OSError):
            if home := if_undamaged((sweep / SWEEP_INDEX / self.identity).read_bytes(), self.identity):
                return [sweep / os.fsdecode(home)]
        return []

    def _make_room(self, needed: Collection[Path]) -> None:
        """Set an earlier run's files aside, or take them over if this attempt goes on with that run."""
        if has_damaged_status(self.directory):
            self.folder_for_unlisted = next_earlier_folder(self.directory)
            set_aside(self.directory, unlisted_files(self.directory), needed)
        earlier = earlier_status(self.directory)
        if earlier is None and os.path.lexists(self.directory / STATUS_FILE):
            raise _in_the_way(self.directory / STATUS_FILE)
        names = [name for name in earlier.files if name != STATUS_FILE] if earlier else []
        if earlier and set(names) - {CONFIG_FILE}:
            goes_on = (
                earlier.status != "finished" and earlier.identity and earlier.identity == self.status.identity
            )
            if not goes_on:
                names = set_aside(self.directory, names, needed)
        (self.directory / _PENDING_RESULT).unlink(missing_ok=True)
        self._update(files=dict.fromkeys(names, ""))
        self.has_begun = True

    def _copied(self, found: RunStatus, source: Path) -> bool:
        """Copy a finished job's files here, and return whether all came whole.

        A parallel job may replace the source meanwhile, so each file is checked before it takes its name.
        """
        self._make_room(())
        try:
            for name in sorted(found.files, key=lambda name: name == RESULT_FILE):
                self.claim(name)
                with written_atomically(self.directory / name) as scratch:
                    shutil.copyfile(source / name, scratch)
                    if digest(scratch.read_bytes()) != found.files[name]:
                        raise FileNotFoundError(name)
        except FileNotFoundError:
            return False
        return True

    def _update(self, **changes: Any) -> None:
        self.status = replace(self.status, **changes)
        self.status.save(self.directory)


def _is_whole(status: RunStatus, directory: Path) -> bool:
    """Whether the run has finished, and all its files are as it left them."""
    try:
        return (
            status.status == "finished"
            and status.is_undamaged
            and all(
                digest((directory / name).read_bytes()) == expected for name, expected in status.files.items()
            )
        )
    except FileNotFoundError:  # deleted, or its own job is moving it aside
        return False


def _in_the_way(path: Path) -> MlpwsError:
    return MlpwsError(
        f"The run would overwrite {path}, which no run has listed as its own; move that file, or choose "
        "another directory."
    )
