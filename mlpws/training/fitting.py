"""Running Lightning on a learner: quietly and repeatably."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment

from mlpws.checkpoints import Checkpoints
from mlpws.errors import MlpwsError
from mlpws.progress import progress_bar
from mlpws.settings.models import TrainerSettings
from mlpws.training.history import History
from mlpws.training.learner import Learner, seeded_torch

EpochReport = Callable[[str, int, float, float], None]


def device_for(settings: TrainerSettings) -> torch.device:
    if settings.accelerator == "gpu" and not torch.cuda.is_available():
        raise MlpwsError("trainer.accelerator=gpu needs a CUDA device, and torch finds none.")
    return torch.device("cuda" if settings.accelerator != "cpu" and torch.cuda.is_available() else "cpu")


def fit(
    learner: Learner,
    seed: int,
    report: EpochReport,
    progress: bool,
    then: Sequence[Callback] = (),
    checkpoints: Checkpoints | None = None,
) -> None:
    """Train `learner`. The callbacks in `then` find its best weights in place when their `on_fit_end` runs."""
    settings = learner.settings
    with _quiet_lightning(), ExitStack() as training_only:
        training_only.enter_context(_repeatable(seed, settings.threads))
        label = f"Training {learner.name}" if progress else None
        bar = training_only.enter_context(progress_bar(label, settings.max_epochs, "epoch"))

        def on_epoch(epoch: int, train_loss: float, val_loss: float) -> None:
            bar.set_postfix(val_loss=f"{val_loss:.4f}", refresh=False)
            bar.update()
            report(learner.name, epoch, train_loss, val_loss)

        history = History(learner, on_epoch, checkpoints)
        trainer = Trainer(
            accelerator=device_for(settings).type,
            devices=1,
            max_epochs=history.epochs_left,
            gradient_clip_val=settings.gradient_clip,
            callbacks=[history, _AtFitEnd(training_only.close), *then],
            # One process, also inside a SLURM or MPI job.
            plugins=[LightningEnvironment()],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            limit_val_batches=0,
        )
        trainer.fit(learner, datamodule=learner.data)


@dataclass
class _AtFitEnd(Callback):
    action: Callable[[], None]

    def on_fit_end(self, *_: object) -> None:
        self.action()


@contextmanager
def _repeatable(seed: int, threads: int) -> Iterator[None]:
    """A private random state, and a number of threads that does not depend on the machine: it sets the rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with seeded_torch(seed):
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
