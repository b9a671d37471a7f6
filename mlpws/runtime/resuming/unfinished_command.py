"""Finding the directory in which the same command was cut short, though each call is given a new one."""

import json
from contextlib import suppress
from pathlib import Path

from mlpws.core.digests import digest
from mlpws.runtime.files import write_json
from mlpws.runtime.resuming.attempt import CHECKPOINTS, SWEEP_INDEX
from mlpws.runtime.resuming.lock import Lock

_OUTPUTS = Path("outputs")


class UnfinishedCommand:
    """A note of the directory that a command is using, which stays behind if the command is cut short.

    It is locked while the command runs, so that a second call at the same time gets a directory of its own.
    """

    def __init__(self, arguments: list[str]) -> None:
        self._path = _OUTPUTS / ".unfinished" / digest(arguments)
        self._lock = Lock(self._path)

    def left_off(self) -> tuple[str, str] | None:
        """Return Hydra's key for the noted directory, and the directory. None if it holds no work to go on from."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self._path.read_text("utf-8"))
            key, directory = stored["key"], Path(stored["directory"])
            if _holds_work(directory) and self._claim():
                return key, directory.as_posix()
        return None

    def place(self, key: str, directory: Path) -> None:
        """Note the directory that Hydra has chosen under this key, if it lies in outputs/."""
        if directory.resolve().is_relative_to(_OUTPUTS.resolve()):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if self._claim():
                write_json(self._path, {"key": key, "directory": str(directory)})

    def close(self, finished: bool) -> None:
        """Unlock the note, and remove it unless there is work to go on from."""
        if self._lock.is_held:
            if finished or not self.left_off():
                self._path.unlink(missing_ok=True)
            self._lock.release()
            with suppress(OSError):
                self._path.parent.rmdir()

    def _claim(self) -> bool:
        try:
            return self._lock.take()
        except OSError:
            return False


def _holds_work(directory: Path) -> bool:
    return any((directory / name).exists() for name in (CHECKPOINTS, SWEEP_INDEX))
