"""Running Lightning on learners: quietly, repeatably, and with no say for the surroundings."""

import logging
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment

from mlpws.context import Context
from mlpws.errors import MlpwsError
from mlpws.progress import progress_bar
from mlpws.settings.models import TrainerSettings
from mlpws.threads import in_workers
from mlpws.torch_state import seeded_torch
from mlpws.training.history import History
from mlpws.training.learner import Learner


def device_for(settings: TrainerSettings) -> torch.device:
    if settings.accelerator == "gpu" and not torch.cuda.is_available():
        raise MlpwsError("trainer.accelerator=gpu needs a CUDA device, and torch finds none.")
    return torch.device("cuda" if settings.accelerator != "cpu" and torch.cuda.is_available() else "cpu")


def train(learners: Sequence[Learner], context: Context) -> None:
    """Leave each learner with its best weights, on the CPU.

    Lightning runs on a worker thread, where it cannot take over signals: it would turn SIGTERM into a
    successful exit and Ctrl-C into a failed one.
    """
    with _quiet_lightning(), _without_lightning_variables():
        for learner in learners:
            with (
                seeded_torch(learner.seed),
                in_workers(partial(_train, context=context), [learner], 1) as done,
            ):
                list(done)


def _train(learner: Learner, context: Context) -> None:
    settings, label = learner.settings, f"Training {learner.name}" if context.progress else None
    # Not the machine's number, since it sets the rounding.
    torch.set_num_threads(settings.threads)
    checkpoints = (context.shared_checkpoints if learner.is_shareable else None) or context.checkpoints
    with progress_bar(label, settings.max_epochs, "epoch") as bar, tempfile.TemporaryDirectory() as empty:

        def on_epoch(epoch: int, train_loss: float, val_loss: float) -> None:
            bar.set_postfix(val_loss=f"{val_loss:.4f}", refresh=False)
            bar.update()
            context.observer.on_epoch(learner.name, epoch, train_loss, val_loss)

        history = History(learner, on_epoch, checkpoints)
        trainer = Trainer(
            accelerator=device_for(settings).type,
            devices=1,
            max_epochs=history.epochs_left,
            gradient_clip_val=settings.gradient_clip,
            callbacks=[history],
            # One process, also inside a SLURM or MPI job.
            plugins=[LightningEnvironment()],
            # Under SLURM, Lightning resumes from any hpc_ckpt file that it finds there.
            default_root_dir=empty,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            limit_val_batches=0,
        )
        trainer.fit(learner, datamodule=learner.data)


@contextmanager
def _without_lightning_variables() -> Iterator[None]:
    """They are meant for the caller's own Trainers: `seed_everything` sets one that would reseed ours."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("PL_")}
    try:
        yield
    finally:
        os.environ.update(hidden)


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
