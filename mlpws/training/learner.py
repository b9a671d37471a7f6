"""The LightningModule that all trained parts share."""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.trials import Split
from mlpws.models.networks.custom import Custom
from mlpws.models.solvers.channels.solver import Losses
from mlpws.runtime.resuming.identity import identity_of
from mlpws.settings.trainer import TrainerSettings
from mlpws.training.data_module import TrialsDataModule
from mlpws.training.optimising import optimisation

# The running average of the weights looks back over this share of the planned steps.
_AVERAGING_SHARE = 0.03
# A training loss that ends this far above the untrained model's, in nats a step, has diverged.
_DIVERGED_RISE = 1.0


class Learner(LightningModule):
    """A `module` and the `loss` that it is trained on.

    What is validated, and kept in the end, is a running average of the weights. It is free of the jitter
    that a high learning rate leaves, so stopping early costs no accuracy. Without `trainer.averaging`, that
    average is just the latest weights.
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
        self.losses = Losses()
        self.measures: list[dict[str, float]] = []  # a row for each epoch, if `MeasureEpochs` is watching
        self.average = copy.deepcopy(module).eval().requires_grad_(False)
        self._averaged: list[tuple[Tensor, Tensor]] = []
        self.best_loss = math.inf
        self.untrained_loss = math.inf
        self.rival_loss = math.inf  # on the same validation trials, of a model that could be used instead
        self.may_diverge = False  # and so lose a race, with the best weights that it had before
        self._train_losses: list[Tensor] = []
        self._val_losses: list[tuple[float, int]] = []  # with the size of each batch

    @property
    def identity(self) -> str:
        """The name under which the training's checkpoints are kept."""
        return identity_of(self.name, self.settings, self.seed, self.rival_loss, self.data.digests)

    @property
    def runs_users_code(self) -> bool:
        return self.settings.is_customised or any(isinstance(part, Custom) for part in self.modules())

    @property
    def draws_from_torch(self) -> bool:
        """Whether the training may use torch's one random state, as dropout does."""
        return self.runs_users_code or any(getattr(part, "dropout", 0) for part in self.modules())

    @property
    def most_epochs(self) -> int:
        return self.settings.max_epochs

    @property
    def most_seconds(self) -> float:
        """The rough time of all epochs on one core: a fixed cost a step, and three products a weight and sample."""
        train = self.data.train
        weights = sum(weight.numel() for weight in self.module.parameters())
        epoch = 2e-3 * self.data.steps_per_epoch + 1.2e-10 * weights * len(train) * train.s.shape[1]
        return self.most_epochs * epoch

    @property
    def course(self) -> dict[str, Any]:
        """What training changes besides the `state_dict`, by attribute."""
        return {name: getattr(self, name) for name in ("losses", "measures", "untrained_loss", "best_loss")}

    def loss(self, module: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """Return the loss of `module`, which is the trained one or its average, as a mean over the batch's trials."""
        raise NotImplementedError

    def check_progress(self, train_loss: float, final: bool) -> bool:
        """Whether training may go on, given the last epoch's mean loss."""
        if not math.isfinite(train_loss) or (final and train_loss > self.untrained_loss + _DIVERGED_RISE):
            if self.may_diverge:
                return False
            raise MlpwsError(
                f"Training of the {self.name} diverged, its loss going from {self.untrained_loss:.3g} to "
                f"{train_loss:.3g}; lower {Option('trainer.learning_rate')}, or look for extreme values in the data."
            )
        return True

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        loss = self.loss(self.module, batch)
        self._train_losses.append(loss.detach())
        self._epoch = self.current_epoch + 1
        return loss

    def validation_step(self, batch: Sequence[Tensor]) -> None:
        self._val_losses.append((float(self.loss(self.average, batch)), len(batch[0])))

    def on_validation_epoch_end(self) -> None:
        self.log("val_loss", val_loss := self._take_val_loss(), batch_size=1)
        if self.has_unvalidated_steps:
            self.note_epoch(val_loss)
            rate = self.trainer.optimizers[0].param_groups[0].get("lr", math.nan)
            self.log_dict({"train_loss": self.losses[-1][1], "learning_rate": float(rate)}, batch_size=1)
            for config in self.trainer.lr_scheduler_configs:
                if isinstance(config.scheduler, ReduceLROnPlateau):
                    config.scheduler.step(val_loss)

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        """Step any scheduler but a plateau's, which Lightning would step too late for the epoch's checkpoint."""
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    @property
    def has_unvalidated_steps(self) -> bool:
        return bool(self._train_losses)

    def note_epoch(self, val_loss: float) -> None:
        """Add a row to `losses`, with the mean training loss since the last row."""
        taken, self._train_losses = self._train_losses, []
        self.losses.append((self._epoch, float(torch.stack(taken).mean()), val_loss))

    @torch.no_grad()
    def validation_loss(self) -> float:
        """Find the validation loss where the Trainer does not: before the first step, or after an unvalidated one."""
        for batch in self.data.val_dataloader():
            self.validation_step([part.to(self.device) for part in batch])
        return self._take_val_loss()

    def _take_val_loss(self) -> float:
        taken, self._val_losses = self._val_losses, []
        return sum(loss * size for loss, size in taken) / sum(size for _, size in taken)

    def on_train_start(self) -> None:
        pairs = zip(self.average.state_dict().values(), self.module.state_dict().values(), strict=True)
        # An attention mask holds infinities, whose average would be NaN.
        self._averaged = [pair for pair in pairs if pair[0].is_floating_point() and pair[0].isfinite().all()]

    def configure_gradient_clipping(
        self,
        optimizer: torch.optim.Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Clip as Lightning's flags say, or else to the norm `trainer.gradient_clip`, unless that is None.

        Lightning's own clipping refuses a fused optimiser under mixed precision, whose gradients are still scaled.
        """
        if scaler := getattr(self.trainer.precision_plugin, "scaler", None):
            with suppress(RuntimeError):  # for any other optimiser, Lightning has unscaled them already
                scaler.unscale_(optimizer)
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        if gradient_clip_val is None:
            if self.settings.gradient_clip is not None:
                nn.utils.clip_grad_norm_(weights, self.settings.gradient_clip, foreach=True)
        elif gradient_clip_val > 0 and gradient_clip_algorithm == "value":
            nn.utils.clip_grad_value_(weights, gradient_clip_val)
        elif gradient_clip_val > 0:
            nn.utils.clip_grad_norm_(weights, gradient_clip_val)

    def on_train_batch_end(self, *_: object) -> None:
        # torch's AveragedModel walks both modules at every step, which costs as much as a small network's pass.
        averages, present = zip(*self._averaged, strict=True)
        torch._foreach_lerp_(averages, present, self._share)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        # Flags such as `max_steps` and `accumulate_grad_batches` change the number of updates.
        updates = max(int(self.trainer.estimated_stepping_batches), 2)
        batches_averaged = _AVERAGING_SHARE * updates * self.trainer.accumulate_grad_batches
        self._share = 1 / max(batches_averaged, 1) if self.settings.averaging else 1.0
        return optimisation(self.module, self.settings, updates)


def small_batch(split: Split, settings: TrainerSettings) -> int:
    """Return the size of a batch. Few trials get smaller ones, or they would see too few updates to learn anything."""
    return min(settings.batch_size, math.ceil(len(split.train) / settings.fewest_batches))
