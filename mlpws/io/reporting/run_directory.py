"""The files of one run."""

from __future__ import annotations

import bisect
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlpws.core.curves import Epoch
from mlpws.io.reporting.observer import EPOCH_COLUMNS, Observer
from mlpws.io.reporting.plots import curve_figure, extrapolation_figure, save_figure
from mlpws.io.reporting.report import report_page
from mlpws.io.reporting.result_files import CURVE_FILE, LADDER_FILE, LOCAL_FILE, table_columns
from mlpws.io.reporting.summary import Rows
from mlpws.io.results.record import Record
from mlpws.runtime.files import write_columns, write_json, write_text
from mlpws.runtime.resuming.attempt import Attempt
from mlpws.runtime.resuming.status import CONFIG_FILE, RESULT_FILE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mlpws.io.storage import TrainedChannel


class RunDirectory(Observer):
    """An observer that writes a run's files, or in a `folder` those of one of its parts.

    Every file is claimed from the attempt, which lists it in run.json. Of the `loaded_models`, none is written over.
    """

    def __init__(self, attempt: Attempt, loaded_models: Collection[Path] = (), folder: str = "") -> None:
        self._attempt = attempt
        self._folder = folder
        self._loaded = {path.resolve() for path in loaded_models}
        self._epochs: list[Epoch] = []
        self._figures: dict[str, Figure] = {}
        self._result: Record | None = None

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        # Models that train side by side report in any order.
        bisect.insort(self._epochs, (model, epoch, train_loss, val_loss))
        self.on_table("training", dict(zip(EPOCH_COLUMNS, zip(*self._epochs, strict=True), strict=True)))

    def on_channel(self, name: str, trained: TrainedChannel) -> None:
        file = f"{name}.safetensors"
        if (self._attempt.directory / self._folder / file).resolve() not in self._loaded:
            trained.save(self._claim(file))

    def on_result(self, result: Record) -> None:
        self._save("mi_curve", curve_figure(result))
        write_columns(self._claim(CURVE_FILE), table_columns(result.curve))
        if result.ladder is not None:
            self.on_figure("extrapolation", extrapolation_figure(result, result.ladder))
            write_columns(self._claim(LADDER_FILE), table_columns(result.ladder))
        # A benchmark has no events to align to, and its sweeps would fill the disk.
        if result.local is not None and not result.simulated:
            write_columns(self._claim(LOCAL_FILE), table_columns(result.local))
        write_json(self._claim(RESULT_FILE), result.stored_fields())
        self._result = result

    def on_table(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        write_columns(self._claim(f"{name}.csv"), columns)

    def on_figure(self, name: str, figure: Figure) -> None:
        self._save(name, figure)
        self._figures[name] = figure

    def on_summary(self, name: str, numbers: Mapping[str, Any]) -> None:
        write_json(self._claim(f"{name}.json"), {"format": 1, **numbers})

    def within(self, name: str) -> RunDirectory:
        return RunDirectory(self._attempt, folder=f"{self._folder}{name}/")

    def write_config(self, config: str) -> None:
        """Write config.yaml, unless the user has a file of that name. The report holds our config too."""
        if self._attempt.is_free(CONFIG_FILE):
            write_text(self._claim(CONFIG_FILE), config)

    def write_report(self, title: str, rows: Rows, command: str, config: str) -> None:
        page = report_page(title, rows, self._result, self._epochs, self._figures, command, config)
        write_text(self._claim("report.html"), page)

    def _save(self, name: str, figure: Figure) -> None:
        """Write a picture as PNG, and also as PDF for a paper unless it belongs to a mere part of the run."""
        for suffix in ("png",) if self._folder else ("png", "pdf"):
            save_figure(figure, self._claim(f"{name}.{suffix}"))

    def _claim(self, name: str) -> Path:
        return self._attempt.claim(self._folder + name)
