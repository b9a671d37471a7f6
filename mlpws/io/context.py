"""The surroundings of a run. Nothing here changes a number."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mlpws.io.reporting.observer import Observer
from mlpws.runtime.resuming.checkpoints import Checkpoints


@dataclass(frozen=True)
class Context:
    """By default, a run tells nobody and keeps nothing."""

    observer: Observer = field(default_factory=Observer)
    progress: bool = False
    directory: Path | None = None  # of the run, for whatever Lightning is asked to write
    # Makes the callback that finishes an estimate in the run's last Trainer, from that function and the observer.
    finisher: Callable[[Callable[[], Any], Observer], Any] | None = None
    first_states: dict[int, Any] = field(default_factory=dict)  # of the user's callback objects, by their id
    checkpoints: Checkpoints | None = None  # of this job alone
    shared_checkpoints: Checkpoints | None = None  # of its whole sweep

    def quiet(self) -> "Context":
        return replace(self, progress=False)

    def unobserved(self) -> "Context":
        return replace(self, observer=Observer())

    def apart(self, part: str) -> "Context":
        """With checkpoints of its own, for a part of a task whose channel may meet another part's trials."""
        return replace(self, checkpoints=self.checkpoints and self.checkpoints.within(part))
