"""One `Trainer.fit`: with the user's flags and callbacks, the run's loggers, and nothing from the surroundings."""

import copy
import inspect
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, EarlyStopping, LambdaCallback, ProgressBar
from pytorch_lightning.loggers import CSVLogger, Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.trainer import trainer as trainer_module
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.seed import isolate_rng

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.models.laws.protocol import is_built_in
from mlpws.runtime.torch_state import seeded_torch
from mlpws.settings.targets import Target
from mlpws.settings.trainer import TrainerSettings, several
from mlpws.training.devices import device_for
from mlpws.training.history import History, OnEpoch
from mlpws.training.learner import Learner
from mlpws.training.optimising import optimisation


def runs_users_code(learner: Learner, loggers: Sequence[Logger]) -> bool:
    return learner.runs_users_code or not all(map(is_built_in, loggers))


@torch.enable_grad()
def fit_by_trainer(
    learner: Learner,
    on_epoch: OnEpoch,
    loggers: list[Logger],
    context: Context,
    last: Sequence[Callback] = (),
) -> None:
    """Train a learner by a Trainer of its own, and leave it with its best weights. The `last` callbacks act on those.

    Call it off the main thread, or Lightning would turn SIGTERM into a successful exit.
    """
    settings = learner.settings
    device = device_for(settings, learner.module)
    root = Path(context.directory or "", "lightning", learner.name)
    # Not the machine's number, since it sets the rounding.
    torch.set_num_threads(settings.threads)
    takes_turns = learner.draws_from_torch or runs_users_code(learner, loggers)
    if settings.callbacks and context.directory and not loggers:
        loggers = [CSVLogger(root, name=None, version="")]
    with ExitStack() as turn:
        # A Trainer patches torch's classes while it sets itself up. A training keeps its turn to the end if it may draw
        # from torch's one random state, or has code of the user's, which may be one object for all folds.
        turn.enter_context(seeded_torch(learner.seed, device))
        turn.enter_context(_sparing_gpus(device))
        checkpoints = context.checkpoints
        if learner.is_shareable and context.shared_checkpoints:
            checkpoints = context.shared_checkpoints
        history = History(learner, on_epoch, checkpoints)
        own = _users_callbacks(settings, context)
        if not any(isinstance(each, EarlyStopping) for each in own):
            own.append(
                EarlyStopping(
                    "val_loss", patience=settings.patience, check_finite=False, check_on_train_epoch_end=False
                )
            )
        turns = LambdaCallback(
            on_train_start=lambda *_: None if takes_turns else turn.close(),
            on_fit_end=lambda *_: turn.close(),
        )
        trainer = _trainer(
            settings, device, [turns, *last, *own, history], logger=loggers or False, default_root_dir=root
        )
        if history.is_finished:
            trainer.fit_loop.max_epochs = 0
        try:
            with history.resumed() as checkpoint:
                trainer.fit(learner, datamodule=learner.data, ckpt_path=checkpoint)
        except MisconfigurationException as error:
            raise MlpwsError(f"Lightning cannot train with these options: {error}") from error


def check_trainer(settings: TrainerSettings) -> None:
    """Build once all that the user has named, so that a mistake is met before any training."""
    for flag, value in settings.flags.items():
        option = Option(f"trainer.{flag}", value)
        if flag not in inspect.signature(Trainer).parameters:
            raise MlpwsError(f"There is no option trainer.{flag}, and Lightning's Trainer has no such flag.")
        if flag == "logger":
            raise MlpwsError(f"{option} is not possible; use {Option('logger', ...)}.")
        if flag == "precision" and "16" in str(value) and "true" in str(value):
            raise MlpwsError(f"{option} would round the data's units away; use a mixed precision.")
    with seeded_torch(0), quiet_lightning():
        module = torch.nn.Linear(1, 1)
        optimisation(module, settings, 2)
        callbacks = [each.built(Callback) for each in settings.callbacks]
        trainer = _trainer(settings, device_for(settings, module), callbacks, logger=False)
    if trainer.world_size > 1 or trainer.strategy.launcher:
        raise MlpwsError(
            "A model trains in one process on one device; to use more, run the jobs of a sweep side by side."
        )


def _trainer(
    settings: TrainerSettings, device: torch.device, callbacks: list[Callback], **more: Any
) -> Trainer:
    usual = {
        "accelerator": device.type,
        "devices": 1,
        "max_epochs": settings.max_epochs,
        "num_sanity_val_steps": 0,
        "enable_checkpointing": any(isinstance(each, Checkpoint) for each in callbacks),
        "enable_progress_bar": any(isinstance(each, ProgressBar) for each in callbacks),
        "enable_model_summary": False,
    }
    # One process, also inside a SLURM or MPI job.
    plugins = [LightningEnvironment(), *several(settings.flags.get("plugins"))]
    return Target(Trainer, usual | more | settings.flags | {"callbacks": callbacks, "plugins": plugins})()


def _users_callbacks(settings: TrainerSettings, context: Context) -> list[Callback]:
    """Build the user's callbacks. One that came as an object starts every Trainer with the state that it came with."""
    callbacks = [each.built(Callback) for each in settings.callbacks]
    for target, callback in zip(settings.callbacks, callbacks, strict=True):
        if target.source is callback:
            first = context.first_states.setdefault(id(callback), copy.deepcopy(callback.state_dict()))
            if first:
                callback.load_state_dict(copy.deepcopy(first))
    return callbacks


@contextmanager
def _sparing_gpus(device: torch.device) -> Iterator[None]:
    """Keep a Trainer on the CPU from reading every GPU's random state, which starts CUDA on each. No flag does."""
    vars(trainer_module)["isolate_rng"] = partial(isolate_rng, include_cuda=device.type == "cuda")
    try:
        yield
    finally:
        vars(trainer_module)["isolate_rng"] = isolate_rng


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's messages, and its variables: `seed_everything` sets one that would reseed our Trainers."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("PL_")}
        stack.callback(os.environ.update, hidden)
        for logger in map(logging.getLogger, ("pytorch_lightning", "lightning_fabric")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield
