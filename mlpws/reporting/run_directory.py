"""The files of one run."""

from pathlib import Path

from mlpws.channels.storage import TrainedChannel
from mlpws.files import write_columns
from mlpws.reporting.observer import Observer
from mlpws.reporting.plots import curve_figure, extrapolation_figure, save_figure
from mlpws.reporting.result_files import save_result
from mlpws.result import Result


class RunDirectory(Observer):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._epochs: list[tuple[str, int, float, float]] = []

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        self._epochs.append((model, epoch, train_loss, val_loss))
        names = ("model", "epoch", "train_loss", "val_loss")
        write_columns(
            self.path / "training.csv", dict(zip(names, zip(*self._epochs, strict=True), strict=True))
        )

    def on_channel(self, name: str, trained: TrainedChannel) -> None:
        trained.save(self.path / f"{name}.safetensors")

    def on_result(self, result: Result) -> None:
        save_figure(curve_figure(result), self.path / "mi_curve.png")
        if result.ladder is not None:
            save_figure(extrapolation_figure(result, result.ladder), self.path / "extrapolation.png")
        save_result(result, self.path)
