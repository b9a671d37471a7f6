"""What all results can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from mlpws.io.reporting.observer import Observer, RunLog
from mlpws.io.reporting.report import notebook_view
from mlpws.io.reporting.run_directory import RunDirectory
from mlpws.io.reporting.summary import Rows, format_rows
from mlpws.runtime.printing import printable
from mlpws.runtime.resuming.attempt import Attempt
from mlpws.runtime.resuming.lock import occupied
from mlpws.runtime.resuming.status import RunStatus

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Shown(ABC):
    """A result that can be shown: `print` gives it in words, and a notebook adds its picture."""

    @abstractmethod
    def plot(self) -> Figure:
        """The main picture."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table."""

    @abstractmethod
    def title(self) -> str:
        """The first line of the summary."""

    @abstractmethod
    def rows(self) -> Rows:
        """The other lines of the summary, each as a label and a text."""

    def __str__(self) -> str:
        return printable(format_rows(self.title(), self.rows()))

    def _repr_html_(self) -> str:
        return notebook_view(self.title(), self.rows(), self.plot())


@dataclass(frozen=True)
class Origin:
    """How a Python call came to its result, kept for `save`."""

    log: RunLog = field(default_factory=RunLog)
    call: str = ""
    config: str = ""


@dataclass(frozen=True, kw_only=True)
class Outcome(Shown):
    """The result of a task that has just run."""

    val_loss: float | None = None
    _origin: Origin = field(default_factory=Origin, repr=False, compare=False)

    @abstractmethod
    def publish(self, observer: Observer) -> None:
        """Hand over the tables, pictures and numbers that a run keeps."""

    def save(self, directory: str | Path) -> None:
        """Write the files that the same run leaves on the command line, report.html among them.

        An earlier run in the directory moves to `earlier-1/`. No other file is moved or overwritten.

        Raises:
            MlpwsError: If a file that no run wrote has the name of one of these, or a run is using the directory.
        """
        attempt = Attempt(Path(directory), RunStatus(overrides=[]))
        origin = self._origin
        with occupied(attempt.directory):
            attempt.begin()
            files = RunDirectory(attempt)
            files.write_config(origin.config)
            origin.log.replay(files)
            self.publish(files)
            files.write_report(self.title(), self.rows(), origin.call, origin.config)
            attempt.finish(self.val_loss)
