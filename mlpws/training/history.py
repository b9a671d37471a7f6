"""The course of a training: its losses, its best weights, when to stop, and how to go on after a kill."""

import copy
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pytorch_lightning import Callback, Trainer

from mlpws.resuming.checkpoints import Checkpoints
from mlpws.training.learner import Learner
from mlpws.workers import stop_if_abandoned

# The share of a one-cycle schedule in which the learning rate rises, and the epochs that make a trend.
_RISING_SHARE, _TREND = 0.3, 5


class History(Callback):
    """Validates after each epoch, and in the end restores the best weights, the untrained ones included.

    A resumed training gives the very weights of an unbroken one.
    """

    def __init__(
        self, learner: Learner, on_epoch: Callable[[int, float, float], None], checkpoints: Checkpoints | None
    ) -> None:
        self._learner, self._on_epoch, self._checkpoints = learner, on_epoch, checkpoints
        self._key = learner.identity if checkpoints else ""
        self._best_weights = copy.deepcopy(learner.module.state_dict())
        self._optimisation: dict[str, Any] | None = None
        self._saved_at, self.epochs_left = time.monotonic(), learner.settings.max_epochs
        if checkpoints and (saved := checkpoints.load(self._key)):
            self._restore(saved)
        else:
            learner.untrained_loss = learner.best_loss = learner.validation_loss()

    def on_train_start(self, trainer: Trainer, _: object) -> None:
        if saved := self._optimisation:
            for part, state in zip(_optimising_parts(trainer), saved["parts"], strict=True):
                part.load_state_dict(state)
            self._learner.data.shuffler.set_state(saved["shuffler"])

    def on_train_batch_end(self, *_: object) -> None:
        stop_if_abandoned()

    def on_train_epoch_end(self, trainer: Trainer, _: object) -> None:
        learner = self._learner
        train_loss, val_loss = learner.take_train_loss(), learner.validation_loss()
        learner.losses.append((train_loss, val_loss))
        if val_loss < learner.best_loss:
            learner.best_loss = val_loss
            self._best_weights = copy.deepcopy(learner.average.state_dict())
        if not learner.check_progress(train_loss, final=False) or self._is_stale() or _has_lost(learner):
            trainer.should_stop = True
        elif self._checkpoints and time.monotonic() - self._saved_at >= self._checkpoints.interval:
            self._save(
                {
                    "parts": [part.state_dict() for part in _optimising_parts(trainer)],
                    "shuffler": learner.data.shuffler.get_state(),
                }
            )
        self._on_epoch(len(learner.losses), train_loss, val_loss)

    def on_fit_end(self, *_: object) -> None:
        learner = self._learner
        learner.check_progress(
            learner.losses[-1][0] if learner.losses else learner.untrained_loss, final=True
        )
        learner.module.load_state_dict(self._best_weights)
        if self.epochs_left:
            self._save(None)

    def _is_stale(self) -> bool:
        losses = [math.inf if math.isnan(loss) else loss for _, loss in self._learner.losses]
        return len(losses) - 1 - losses.index(min(losses)) >= self._learner.settings.patience

    def _save(self, optimisation: dict[str, Any] | None) -> None:
        """Without `optimisation`, the training is over."""
        if self._checkpoints:
            learner = self._learner
            state = {
                "learner": learner.outcome(),
                "best_weights": self._best_weights if optimisation else learner.module.state_dict(),
                "optimisation": optimisation,
            }
            self._checkpoints.save(self._key, state)
            self._saved_at = time.monotonic()

    def _restore(self, saved: dict[str, Any]) -> None:
        learner = self._learner
        learner.take_up(saved["learner"])
        self._best_weights, self._optimisation = saved["best_weights"], saved["optimisation"]
        self.epochs_left = self.epochs_left - len(learner.losses) if self._optimisation else 0
        for epoch, losses in enumerate(learner.losses, 1):
            self._on_epoch(epoch, *losses)


def _has_lost(learner: Learner) -> bool:
    """For one of several candidates: whether further epochs clearly cannot change which weights are used.

    That is so once it overfits, or once it could not catch its rival even at its present pace. Neither is
    judged while the learning rate still rises, since a network may then seem to learn nothing.
    """
    done, planned = len(learner.losses), learner.settings.max_epochs
    if learner.rival_loss == math.inf or done <= max(_RISING_SHARE * planned, _TREND):
        return False
    train, validation = np.array(learner.losses[-1 - _TREND :]).T
    overfits = (np.diff(validation) > 0).all() and train[-1] < train[0]
    reachable = validation[-1] - max(validation[0] - validation[-1], 0) / _TREND * (planned - done)
    return bool(overfits or min(reachable, learner.best_loss) > learner.rival_loss)


def _optimising_parts(trainer: Trainer) -> list[Any]:
    return [*trainer.optimizers, *(config.scheduler for config in trainer.lr_scheduler_configs)]
