"""Who is told of a run as it goes."""

from mlpws.channels.storage import TrainedChannel
from mlpws.result import Result


class Observer:
    """Ignores everything; subclasses take what they need."""

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        """An epoch of training has ended."""

    def on_channel(self, name: str, trained: TrainedChannel) -> None:
        """A channel is trained, and about to be used."""

    def on_result(self, result: Result) -> None:
        """The estimate is complete."""
