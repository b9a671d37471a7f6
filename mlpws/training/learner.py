"""The LightningModule that all trained parts share."""

import copy
import math
from collections.abc import Sequence
from typing import Any, TypedDict

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from mlpws.data.dataset import Split
from mlpws.data.module import TrialsDataModule
from mlpws.errors import MlpwsError
from mlpws.reporting.observer import Epoch
from mlpws.resuming.identity import identity_of
from mlpws.settings.models import TrainerSettings

# The running average of the weights looks back over this share of the planned steps.
_AVERAGING_SHARE = 0.03
# A training loss that ends this far above the untrained model's, in nats a step, has diverged.
_DIVERGED_RISE = 1.0
_FEWEST_BATCHES = 16


class Trained(TypedDict):
    """All that training changes in a learner."""

    state: dict[str, Any]
    losses: list[tuple[float, float]]
    marks: tuple[float, float]  # the untrained and the best validation loss


class Learner(LightningModule):
    """Minimises `loss` by AdamW.

    What is validated, and kept in the end, is a running average of the weights. It is free of the jitter
    that a high learning rate leaves, so stopping early costs no accuracy.
    """

    # Whether `identity` covers all that the training depends on, so that other jobs may take its outcome.
    is_shareable = False

    def __init__(
        self, name: str, module: nn.Module, data: TrialsDataModule, settings: TrainerSettings, seed: int
    ) -> None:
        super().__init__()
        self.name = name
        self.module = module
        self.data = data
        self.settings = settings
        self.seed = seed
        self.losses: list[tuple[float, float]] = []  # training and validation, for each epoch
        self.planned_steps = max(settings.max_epochs * data.steps_per_epoch, 2)
        self.average = copy.deepcopy(module).eval().requires_grad_(False)
        self._averaged: list[tuple[Tensor, Tensor]] = []
        self.best_loss = math.inf
        self.untrained_loss = math.inf
        self.rival_loss = math.inf  # on the same validation trials, of a model that could be used instead
        self._train_losses: list[Tensor] = []
        self._validation: list[tuple[Tensor, ...]] = []

    @property
    def identity(self) -> str:
        return identity_of(self.name, self.settings, self.seed, self.rival_loss, self.data.digests)

    @property
    def most_epochs(self) -> int:
        return self.settings.max_epochs

    @property
    def most_seconds(self) -> float:
        """Roughly, on one core: a fixed cost for each step, and three products for each weight and sample."""
        train, weights = self.data.parts[0], sum(weight.numel() for weight in self.module.parameters())
        epoch = 2e-3 * self.data.steps_per_epoch + 1.2e-10 * weights * len(train) * train.s.shape[1]
        return self.most_epochs * epoch

    @property
    def epochs(self) -> list[Epoch]:
        return [(self.name, epoch, *losses) for epoch, losses in enumerate(self.losses, 1)]

    def outcome(self) -> Trained:
        return Trained(
            state=self.state_dict(), losses=self.losses, marks=(self.untrained_loss, self.best_loss)
        )

    def take_up(self, outcome: Trained) -> None:
        """Of a checkpoint, or of this learner's copy in another process."""
        self.load_state_dict(outcome["state"])
        self.losses, (self.untrained_loss, self.best_loss) = outcome["losses"], outcome["marks"]

    def loss(self, module: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """A mean over the batch's trials."""
        raise NotImplementedError

    def check_progress(self, train_loss: float, final: bool) -> bool:
        """Whether training may go on, given the last epoch's mean loss."""
        if not math.isfinite(train_loss) or (final and train_loss > self.untrained_loss + _DIVERGED_RISE):
            raise MlpwsError(
                f"Training of the {self.name} diverged, its loss going from {self.untrained_loss:.3g} to "
                f"{train_loss:.3g}; lower trainer.learning_rate, or look for extreme values in the data."
            )
        return True

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        loss = self.loss(self.module, batch)
        self._train_losses.append(loss.detach())
        return loss

    def on_train_start(self) -> None:
        pairs = zip(self.average.state_dict().values(), self.module.state_dict().values(), strict=True)
        self._averaged = [pair for pair in pairs if pair[0].is_floating_point()]

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        nn.utils.clip_grad_norm_(weights, self.settings.gradient_clip, foreach=True)

    def on_train_batch_end(self, *_: object) -> None:
        # torch's AveragedModel walks both modules at every step, which costs as much as a small network's pass.
        averages, present = zip(*self._averaged, strict=True)
        torch._foreach_lerp_(averages, present, 1 / max(_AVERAGING_SHARE * self.planned_steps, 1))

    @torch.no_grad()
    def validation_loss(self) -> float:
        """Of the averaged weights. Lightning's own validation loop costs more than a small network's pass."""
        self._validation = self._validation or list(self.data.val_dataloader())
        total = sum(
            float(self.loss(self.average, [part.to(self.device) for part in batch])) * len(batch[0])
            for batch in self._validation
        )
        return total / sum(len(batch[0]) for batch in self._validation)

    def on_fit_end(self) -> None:
        self._validation, self._averaged = [], []

    def take_train_loss(self) -> float:
        """The mean training loss since the last call."""
        losses, self._train_losses = self._train_losses, []
        return float(torch.stack(losses).mean())

    def configure_optimizers(self) -> OptimizerLRScheduler:
        rate = self.settings.learning_rate
        # Decay would pull the linear part away from its least-squares start, and biases need none.
        exempt = {
            name for name, value in self.module.named_parameters() if value.ndim < 2 or ".linear." in name
        }
        groups: list[dict[str, Any]] = [
            {"params": [value for name, value in self.module.named_parameters() if name not in exempt]},
            {"params": [self.module.get_parameter(name) for name in sorted(exempt)], "weight_decay": 0.0},
        ]
        optimizer = torch.optim.AdamW(groups, rate, weight_decay=self.settings.weight_decay, fused=True)
        if self.settings.schedule == "constant":
            return optimizer
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=self.planned_steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def small_batch(split: Split, settings: TrainerSettings) -> int:
    """Few trials get smaller batches, or they would see too few updates to learn anything."""
    return min(settings.batch_size, math.ceil(len(split.train) / _FEWEST_BATCHES))
