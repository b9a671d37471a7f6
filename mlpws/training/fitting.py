"""Training learners side by side: quietly, repeatably, and with no say for the surroundings."""

import logging
import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import LambdaCallback
from pytorch_lightning.plugins.environments import LightningEnvironment

from mlpws.context import Context
from mlpws.errors import MlpwsError
from mlpws.progress import progress_bar, with_duration
from mlpws.settings.models import TrainerSettings
from mlpws.torch_state import single_precision
from mlpws.training.glm import SolvedLearner
from mlpws.training.history import History
from mlpws.training.learner import Learner, Trained
from mlpws.workers import in_workers, report

# A Trainer patches torch's classes while it sets itself up, which two must not do at once.
_SETTING_UP = threading.Lock()


def device_for(settings: TrainerSettings) -> torch.device:
    if settings.accelerator == "gpu" and not torch.cuda.is_available():
        raise MlpwsError("trainer.accelerator=gpu needs a CUDA device, and torch finds none.")
    return torch.device("cuda" if settings.accelerator != "cpu" and torch.cuda.is_available() else "cpu")


def train(learners: Sequence[Learner], context: Context) -> None:
    """Leave each learner with its best weights, on the CPU.

    They share no state, so the number of cores changes nothing. Lightning runs on worker threads, where it
    cannot take over signals: it would turn SIGTERM into a successful exit and Ctrl-C into a failed one.
    """
    if not learners:
        return
    threads, seconds = learners[0].settings.threads, sum(each.most_seconds for each in learners)
    label = f"Training {learners[0].name if len(learners) == 1 else f'{len(learners)} models'}"
    label = with_duration(
        label, seconds / min(max(torch.get_num_threads() // threads, 1), len(learners)), "up to about"
    )
    bar = progress_bar(
        label if context.progress else None, sum(each.most_epochs for each in learners), "epoch"
    )

    def on_epoch(index: int, epoch: int, train_loss: float, val_loss: float) -> None:
        bar.set_postfix(val_loss=f"{val_loss:.4f}", refresh=False)
        bar.update(epoch <= learners[index].most_epochs)
        context.observer.on_epoch(learners[index].name, epoch, train_loss, val_loss)

    def train_one(index: int) -> Trained:
        if isinstance(learner := learners[index], SolvedLearner):
            learner.solve(partial(report, index))
        else:
            _descend(learner, partial(report, index), context)
        return learner.outcome()

    with (
        bar,
        _quiet_lightning(),
        _without_lightning_variables(),
        single_precision(),
        in_workers(train_one, range(len(learners)), threads, seconds, on_epoch) as outcomes,
    ):
        for learner, outcome in zip(learners, outcomes, strict=True):
            learner.take_up(outcome)
            learner.module.eval()
            bar.update(max(learner.most_epochs - len(learner.losses), 0))


def _descend(learner: Learner, on_epoch: Callable[[int, float, float], None], context: Context) -> None:
    settings = learner.settings
    # Not the machine's number, since it sets the rounding.
    torch.set_num_threads(settings.threads)
    checkpoints = (context.shared_checkpoints if learner.is_shareable else None) or context.checkpoints
    history = History(learner, on_epoch, checkpoints)
    with tempfile.TemporaryDirectory() as empty, ExitStack() as setting_up:
        setting_up.enter_context(_SETTING_UP)
        trainer = Trainer(
            accelerator=device_for(settings).type,
            devices=1,
            max_epochs=history.epochs_left,
            callbacks=[history, LambdaCallback(on_train_start=lambda *_: setting_up.close())],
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
