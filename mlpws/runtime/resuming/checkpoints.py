"""The one store of work in progress, from which a killed run goes on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlpws.runtime.checksums import if_undamaged, with_checksum
from mlpws.runtime.files import written_atomically
from mlpws.runtime.resuming.encoding import NotStorableError, decoded, encoded


@dataclass(frozen=True)
class Checkpoints:
    """A directory of values, each under a key that has to name all that the value depends on.

    Every file has a checksum and holds no code. The work can always be done again, so a file that is damaged counts as
    missing, and a value that `encoding` cannot write is not kept.
    """

    directory: Path
    interval: float  # seconds between saves

    def within(self, part: str) -> "Checkpoints":
        return Checkpoints(self.directory / part, self.interval)

    def load(self, key: str) -> Any:
        """Return the value that was saved under `key`, or None."""
        try:
            content = if_undamaged(self._path(key).read_bytes(), key)
            return None if content is None else decoded(content)
        except Exception:  # a file that another program wrote can fail in any way
            return None

    def save(self, key: str, value: Any) -> None:
        """Keep a value under `key`, unless it holds something that cannot be stored, such as the user's code."""
        try:
            content = encoded(value)
        except NotStorableError:
            return
        with written_atomically(self._path(key)) as scratch:
            scratch.write_bytes(with_checksum(content, key))

    def _path(self, key: str) -> Path:
        return self.directory / f"{key}.pt"
