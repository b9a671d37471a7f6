"""The files of one run."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mlpws.channels.storage import TrainedChannel
from mlpws.files import write_columns, write_json, write_text
from mlpws.reporting.plots import curve_figure, extrapolation_figure, save_figure
from mlpws.reporting.record import RESULT_FILE
from mlpws.reporting.recorder import Recorder
from mlpws.reporting.report import report_page
from mlpws.reporting.result_files import save_result
from mlpws.reporting.summary import Rows
from mlpws.result import Result


class RunDirectory(Recorder):
    def __init__(self, path: Path, result_file: str = RESULT_FILE) -> None:
        super().__init__()
        self.path, self._result_file = path, result_file
        self._figures: dict[str, Figure] = {}
        self._result: Result | None = None

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        super().on_epoch(model, epoch, train_loss, val_loss)
        names = ("model", "epoch", "train_loss", "val_loss")
        write_columns(
            self.path / "training.csv", dict(zip(names, zip(*self.epochs, strict=True), strict=True))
        )

    def on_channel(self, name: str, trained: TrainedChannel) -> None:
        trained.save(self.path / f"{name}.safetensors")

    def on_result(self, result: Result) -> None:
        save_figure(curve_figure(result), self.path / "mi_curve.png")
        if result.ladder is not None:
            self.on_figure("extrapolation", extrapolation_figure(result, result.ladder))
        save_result(result, self.path, self._result_file)
        self._result = result

    def on_table(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        write_columns(self.path / f"{name}.csv", columns)

    def on_figure(self, name: str, figure: Figure) -> None:
        save_figure(figure, self.path / f"{name}.png")
        self._figures[name] = figure

    def on_summary(self, name: str, numbers: Mapping[str, Any]) -> None:
        write_json(self.path / f"{name}.json", {"format": 1, **numbers})

    def within(self, name: str) -> "RunDirectory":
        return RunDirectory(self.path / name)

    def write_report(self, title: str, rows: Rows, command: str, config: str | None = None) -> None:
        page = report_page(title, rows, self._result, self.epochs, self._figures, command, config)
        write_text(self.path / "report.html", page)
