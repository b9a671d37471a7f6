"""The surroundings of a run. Nothing here changes a number."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mlpws.io.reporting.observer import Observer
from mlpws.runtime.resuming.checkpoints import Checkpoints


@dataclass(frozen=True)
class Context:
    """Who is told of a run, and where it keeps its work. By default, it tells nobody and keeps nothing."""

    observer: Observer = field(default_factory=Observer)
    progress: bool = False
    directory: Path | None = None  # of the run, for whatever Lightning is asked to write
    # Makes the callback that finishes an estimate in the run's last Trainer, from that function and the observer.
    finisher: Callable[[Callable[[], Any], Observer], Any] | None = None
    first_states: dict[int, Any] = field(default_factory=dict)  # of the user's callback objects, by their id
    checkpoints: Checkpoints | None = None  # of this job alone
    shared_checkpoints: Checkpoints | None = None  # of its whole sweep

    def quiet(self) -> "Context":
        """Return the same context without progress bars."""
        return replace(self, progress=False)

    def unobserved(self) -> "Context":
        """Return the same context with nobody to tell."""
        return replace(self, observer=Observer())

    def apart(self, part: str) -> "Context":
        """Return the context of one part of a task, with checkpoints of its own.

        The channel of one part may meet the trials of another, so their work must not be taken for each other's.
        """
        return replace(self, checkpoints=self.checkpoints and self.checkpoints.within(part))
