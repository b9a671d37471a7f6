"""The files in a run's directory, checked against the list in its run.json as they are read."""

from __future__ import annotations

import errno
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.runtime.resuming.status import STATUS_FILE, read_status

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class SavedFiles:
    """The files of a run, or of one part of it.

    Attributes:
        listed: The checksum of each file that the finished run wrote, by its path. None if there is no such list.
    """

    directory: Path
    listed: Mapping[Path, str] | None

    @classmethod
    def of_run(cls, directory: Path) -> SavedFiles:
        status = read_status(directory)
        if status is None or status.format == 1:
            return cls(directory, None)
        files = status.files if status.status == "finished" else {}
        return cls(directory, {directory / name: checksum for name, checksum in files.items()})

    def within(self, part: str) -> SavedFiles:
        """Return the files in the folder of one part."""
        return SavedFiles(self.directory / part, self.listed)

    def has(self, name: str) -> bool:
        """Whether the run wrote this file. One that it did not list is the user's own."""
        path = self.directory / name
        return path.exists() if self.listed is None else path in self.listed

    def still_has(self, name: str) -> bool:
        """Whether the run wrote this file, and the user has not deleted it since."""
        return self.has(name) and (self.directory / name).exists()

    def checked(self, name: str) -> Path:
        """Return the path of a file, once it is known to be as the run wrote it."""
        path = self.directory / name
        if not self.has(name):
            raise FileNotFoundError(errno.ENOENT, "not written by a finished run", str(path))
        if self.listed is not None:
            content = path.read_bytes()
            # Git and some programs for copying change the ends of lines.
            if self.listed[path] not in (digest(content), digest(content.replace(b"\r\n", b"\n"))):
                raise MlpwsError(
                    f"{path} is damaged, or was changed after the run. Copy it again or repeat the run; "
                    f"to read it as it is, move the run's {STATUS_FILE} away."
                )
        return path

    def json(self, name: str) -> dict[str, Any]:
        return dict(json.loads(self.checked(name).read_text("utf-8")))

    def summary(self, name: str) -> dict[str, Any]:
        """Return the numbers that a task gave to `Observer.on_summary`."""
        stored = self.json(f"{name}.json")
        require_known_format(stored["format"], 1, self.directory)
        return stored

    def table(self, name: str, text: tuple[str, ...] = ()) -> pd.DataFrame:
        """Return what a task gave to `Observer.on_table`. The columns in `text` hold names, whatever they look like."""
        import pandas as pd

        table = pd.read_csv(
            self.checked(f"{name}.csv"),
            converters=dict.fromkeys(text, _as_typed),
            keep_default_na=False,
            na_values=[""],
        )
        return table.drop(columns="simulated", errors="ignore")


def require_known_format(found: int, newest: int, directory: Path) -> None:
    if found > newest:
        raise MlpwsError(f"The result in {directory} was written by a newer mlpws; upgrade to read it.")


@contextmanager
def explaining_damage(directory: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a result into an MlpwsError."""
    try:
        yield
    except FileNotFoundError as error:
        missing = Path(error.filename).relative_to(directory).as_posix()
        raise MlpwsError(f"{directory} holds no finished run: {missing} is missing.") from error
    except MlpwsError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise MlpwsError(f"The result in {directory} is damaged, or was not written by mlpws.") from error


def _as_typed(cell: str) -> str:
    """Take off the apostrophe that `write_columns` puts before text which looks like a formula."""
    if cell.startswith("'") and cell[1:].lstrip().startswith(("=", "+", "-", "@")):
        return cell[1:]
    return cell
