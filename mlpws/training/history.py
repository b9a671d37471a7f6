"""The course of a training: its losses, its best weights, when to stop, and how to go on after a kill."""

import copy
import math
import time
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from mlpws.resuming.checkpoints import Checkpoints
from mlpws.threads import stop_if_abandoned
from mlpws.training.learner import Learner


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
            torch.set_rng_state(saved["random"])
            self._learner.data.shuffler.set_state(saved["shuffler"])

    def on_train_batch_end(self, *_: object) -> None:
        stop_if_abandoned()

    def on_train_epoch_end(self, trainer: Trainer, _: object) -> None:
        learner = self._learner
        train_loss, val_loss = learner.take_train_loss(), learner.validation_loss()
        learner.losses.append((train_loss, val_loss))
        if val_loss < learner.best_loss:
            learner.best_loss = val_loss
            self._best_weights = copy.deepcopy(learner.average.module.state_dict())
        if not learner.check_progress(train_loss, final=False) or self._is_stale():
            trainer.should_stop = True
        elif self._checkpoints and time.monotonic() - self._saved_at >= self._checkpoints.interval:
            self._save(
                {
                    "parts": [part.state_dict() for part in _optimising_parts(trainer)],
                    "random": torch.get_rng_state(),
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
        learner.module.eval()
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
                "learner": learner.state_dict(),
                "best_weights": self._best_weights if optimisation else learner.module.state_dict(),
                "marks": (learner.untrained_loss, learner.best_loss),
                "losses": learner.losses,
                "optimisation": optimisation,
            }
            self._checkpoints.save(self._key, state)
            self._saved_at = time.monotonic()

    def _restore(self, saved: dict[str, Any]) -> None:
        learner = self._learner
        learner.load_state_dict(saved["learner"])
        learner.untrained_loss, learner.best_loss = saved["marks"]
        self._best_weights, learner.losses = saved["best_weights"], saved["losses"]
        self._optimisation = saved["optimisation"]
        self.epochs_left = self.epochs_left - len(learner.losses) if self._optimisation else 0
        for epoch, losses in enumerate(learner.losses, 1):
            self._on_epoch(epoch, *losses)


def _optimising_parts(trainer: Trainer) -> list[Any]:
    return [*trainer.optimizers, *(config.scheduler for config in trainer.lr_scheduler_configs)]
