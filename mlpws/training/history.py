"""The course of a training: its best weights, giving up a lost race, and how to go on after a kill."""

import copy
import math
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer
from torch import Tensor

from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.training.learner import Learner

_RISING_SHARE = 0.3  # of a one-cycle schedule, in which the learning rate rises
_TREND = 5  # epochs over which the losses have to move one way

OnEpoch = Callable[[int, float, float], None]  # takes the epoch, the training loss and the validation loss


class History(Callback):
    """Keeps the best weights, the untrained ones included, and restores them in the end.

    It saves Lightning's checkpoints at the end of an epoch, from which a training goes on to the very weights of an
    unbroken one. A finished training leaves only its outcome.
    """

    def __init__(self, learner: Learner, on_epoch: OnEpoch, checkpoints: Checkpoints | None) -> None:
        self._learner = learner
        self._on_epoch = on_epoch
        self._told = 0  # the number of losses that `on_epoch` has had
        self._checkpoints = checkpoints
        self._key = learner.identity if checkpoints else ""
        self._saved_at = time.monotonic()
        self._best_weights = copy.deepcopy(learner.module.state_dict())
        self._dtypes = [each.dtype for each in _tensors(learner)]
        self._random_state: Tensor | None = None
        self._gpus_random_state: Tensor | None = None
        saved = (checkpoints.load(self._key) if checkpoints else None) or {}
        self.is_finished = "finished" in saved
        self._unfinished = {} if self.is_finished else saved
        if self.is_finished:
            learner.load_state_dict(saved["weights"])
            self.load_state_dict(saved["finished"])
        elif not saved:
            learner.untrained_loss = learner.best_loss = learner.validation_loss()

    @contextmanager
    def resumed(self) -> Iterator[Path | None]:
        """Give the checkpoint to go on from, if any, as a private file, since Lightning unpickles what it is given."""
        if not self._unfinished:
            yield None
            return
        with tempfile.TemporaryDirectory() as scratch:
            torch.save(self._unfinished, path := Path(scratch) / "resumed.ckpt")
            yield path

    def state_dict(self) -> dict[str, Any]:
        return {
            "course": self._learner.course,
            "best_weights": self._best_weights,
            "random": torch.get_rng_state(),
            "gpu_random": torch.cuda.get_rng_state() if self._learner.device.type == "cuda" else None,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self._learner).update(state["course"])
        self._best_weights, self._random_state = state["best_weights"], state["random"]
        self._gpus_random_state = state.get("gpu_random")
        self._tell()

    def on_train_start(self, *_: object) -> None:
        if self._random_state is not None and self._learner.draws_from_torch:
            torch.set_rng_state(self._random_state)
            if self._gpus_random_state is not None and self._learner.device.type == "cuda":
                torch.cuda.set_rng_state(self._gpus_random_state.cpu())

    def on_train_batch_end(self, *_: object) -> None:
        stop_if_abandoned()

    def on_validation_end(self, trainer: Trainer, _: object) -> None:
        learner = self._learner
        if len(learner.losses) > self._told:
            train_loss, val_loss = learner.losses[-1][1:]
            if val_loss < learner.best_loss:
                learner.best_loss = val_loss
                self._best_weights = copy.deepcopy(learner.average.state_dict())
            if not learner.check_progress(train_loss, final=False) or _has_lost(learner):
                trainer.should_stop = True

    def on_train_epoch_end(self, trainer: Trainer, _: object) -> None:
        checkpoints = self._checkpoints
        is_last = trainer.current_epoch + 1 == trainer.max_epochs or trainer.global_step == trainer.max_steps
        goes_on = not (trainer.should_stop or is_last)
        if checkpoints and goes_on and time.monotonic() - self._saved_at >= checkpoints.interval:
            # Lightning hands its state over only as a file. One with a callback's own objects cannot be kept.
            with tempfile.TemporaryDirectory() as scratch, suppress(pickle.UnpicklingError):
                trainer.save_checkpoint(path := Path(scratch) / "epoch.ckpt")
                checkpoints.save(self._key, torch.load(path, map_location="cpu", weights_only=True))
            self._saved_at = time.monotonic()
        self._tell()

    def on_train_end(self, trainer: Trainer, module: object) -> None:
        learner = self._learner
        for tensor, dtype in zip(_tensors(learner), self._dtypes, strict=True):  # undoes `precision=64`
            tensor.data = tensor.data.to(dtype)
        if learner.has_unvalidated_steps:
            learner.note_epoch(learner.validation_loss())
            self.on_validation_end(trainer, module)
        learner.check_progress(
            learner.losses[-1][1] if learner.losses else learner.untrained_loss, final=True
        )
        learner.module.load_state_dict(self._best_weights)
        if self._checkpoints:
            self._checkpoints.save(
                self._key, {"finished": self.state_dict(), "weights": learner.state_dict()}
            )
        self._tell()

    def _tell(self) -> None:
        """Hand `on_epoch` the losses that it has not had yet."""
        for losses in self._learner.losses[self._told :]:
            self._told += 1
            self._on_epoch(*losses)


def _tensors(learner: Learner) -> list[Tensor]:
    return [*learner.parameters(), *learner.buffers()]


def _has_lost(learner: Learner) -> bool:
    """Whether a candidate in a race may stop, since further epochs clearly cannot change which weights are used.

    That is so once it overfits, or once it could not catch its rival even at its present pace. Neither is
    judged while the learning rate still rises, since a network may then seem to learn nothing.
    """
    done = learner.losses[-1][0]
    planned = learner.settings.max_epochs
    if learner.rival_loss == math.inf or done <= _RISING_SHARE * planned or len(learner.losses) <= _TREND:
        return False
    _, train, validation = np.array(learner.losses[-1 - _TREND :]).T
    overfits = (np.diff(validation) > 0).all() and train[-1] < train[0]
    reachable = validation[-1] - max(validation[0] - validation[-1], 0) / _TREND * (planned - done)
    return bool(overfits or min(reachable, learner.best_loss) > learner.rival_loss)
