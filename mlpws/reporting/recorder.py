"""Keeping a run's training in memory."""

from mlpws.channels.storage import TrainedChannel
from mlpws.reporting.check_plots import Epoch
from mlpws.reporting.observer import Observer


class Recorder(Observer):
    def __init__(self) -> None:
        self.epochs: list[Epoch] = []
        self.channels: dict[str, TrainedChannel] = {}

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        self.epochs.append((model, epoch, train_loss, val_loss))

    def on_channel(self, name: str, trained: TrainedChannel) -> None:
        self.channels[name] = trained
