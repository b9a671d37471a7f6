"""The surroundings of a run. Nothing here changes a number."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from mlpws.findings import Finding
from mlpws.reporting.observer import Observer
from mlpws.resuming.checkpoints import Checkpoints
from mlpws.resuming.evaluations import SavedEvaluations


@dataclass(frozen=True)
class Context:
    """By default, a run tells nobody and keeps nothing."""

    observer: Observer = field(default_factory=Observer)
    progress: bool = False
    spell: Callable[[str], str] = str  # from the command line's way of naming options to the front end's
    checkpoints: Checkpoints | None = None  # of this job alone
    shared_checkpoints: Checkpoints | None = None  # of its whole sweep
    evaluations: SavedEvaluations | None = None

    def quiet(self) -> "Context":
        return replace(self, progress=False)

    def unobserved(self) -> "Context":
        return replace(self, observer=Observer())

    def apart(self, part: str) -> "Context":
        """With checkpoints of its own, for a part of a task whose channel may meet another part's trials."""
        return replace(self, checkpoints=self.checkpoints and self.checkpoints.within(part))

    def spelt(self, findings: Iterable[Finding]) -> list[Finding]:
        return [
            replace(each, cause=self.spell(each.cause), remedy=self.spell(each.remedy)) for each in findings
        ]
