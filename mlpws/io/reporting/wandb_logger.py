"""The job's W&B run, as the logger of one model's Trainer."""

from collections.abc import Callable, Mapping
from typing import Any

from pytorch_lightning.loggers import WandbLogger

# The run is told these by `on_epoch`, for every kind of model, so a Trainer does not log them again.
_KNOWN = "epoch", "train_loss", "val_loss"


class RunLogger(WandbLogger):
    """A Lightning logger that puts a Trainer's metrics into the job's run, under the name of its model."""

    def __init__(self, run: Any, model: str, log: Callable[[dict[str, Any]], None]) -> None:
        super().__init__(experiment=run)
        self._model = model
        self._log = log

    @property
    def save_dir(self) -> None:
        """No directory, so that callbacks write to the Trainer's directory, which lies in the run's."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        row = {f"training/{self._model}_{name}": metrics[name] for name in metrics if name not in _KNOWN}
        if not row:
            return
        if "epoch" in metrics:
            row["training/epoch"] = metrics["epoch"] + 1
        self._log(row)
