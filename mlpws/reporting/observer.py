"""Who is told of a run as it goes."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from mlpws.result import Result

if TYPE_CHECKING:  # gathering a sweep needs no torch
    from mlpws.channels.storage import TrainedChannel


class Observer:
    """Ignores everything; subclasses take what they need."""

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        """An epoch of training has ended."""

    def on_channel(self, name: str, trained: "TrainedChannel") -> None:
        """A channel is trained, and about to be used."""

    def on_result(self, result: Result) -> None:
        """The estimate is complete."""

    def on_table(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        """A task has made a table."""

    def on_figure(self, name: str, figure: Figure) -> None:
        """A task has drawn a picture."""

    def on_summary(self, name: str, numbers: Mapping[str, Any]) -> None:
        """A task has its headline numbers."""

    def within(self, name: str) -> "Observer":
        """The observer of one part of a task."""
        return Observer()
