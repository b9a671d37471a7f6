"""The job's W&B run, as the logger of one model's Trainer."""

from collections.abc import Callable, Mapping
from typing import Any

from pytorch_lightning.loggers import WandbLogger

_KNOWN = "epoch", "train_loss", "val_loss"  # to the run already, which is told those of every kind of model


class RunLogger(WandbLogger):
    def __init__(self, run: Any, model: str, log: Callable[[dict[str, Any]], None]) -> None:
        super().__init__(experiment=run)
        self._model, self._log = model, log

    @property
    def save_dir(self) -> None:
        """So that callbacks write to the Trainer's directory, which lies in the run's."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if row := {f"training/{self._model}_{name}": metrics[name] for name in metrics if name not in _KNOWN}:
            self._log(row | ({"training/epoch": metrics["epoch"] + 1} if "epoch" in metrics else {}))
