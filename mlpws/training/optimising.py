"""The optimiser and the schedule of its learning rate: ours, or the user's."""

import inspect
from typing import Any

import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import nn
from torch.optim.lr_scheduler import LRScheduler, OneCycleLR, ReduceLROnPlateau

from mlpws.settings.targets import Target
from mlpws.settings.trainer import TrainerSettings


def optimisation(module: nn.Module, settings: TrainerSettings, updates: int) -> OptimizerLRScheduler:
    """Return what Lightning's `configure_optimizers` has to, for a training of so many `updates`."""
    if settings.optimizer:
        optimizer = _users_optimizer(module, settings, settings.optimizer)
    else:
        optimizer = _adamw(module, settings)
    if target := settings.scheduler:
        keywords = dict(target.keywords)
        interval = keywords.pop("interval", "epoch")
        scheduler = Target(target.source, keywords, target.arguments).built(LRScheduler, optimizer)
        watched = {"monitor": "val_loss", "strict": False} if isinstance(scheduler, ReduceLROnPlateau) else {}
        config: Any = {"scheduler": scheduler, "interval": interval, **watched}
    elif settings.schedule == "one_cycle":
        rates = [group["lr"] for group in optimizer.param_groups]
        scheduler = OneCycleLR(optimizer, rates, total_steps=updates, cycle_momentum=not settings.optimizer)
        config = {"scheduler": scheduler, "interval": "step"}
    else:
        return optimizer
    return {"optimizer": optimizer, "lr_scheduler": config}


def _users_optimizer(module: nn.Module, settings: TrainerSettings, target: Target) -> torch.optim.Optimizer:
    """Build the user's optimiser, with `trainer.learning_rate` unless it was given a rate of its own."""
    takes_rate = callable(target.factory) and "lr" in inspect.signature(target.factory).parameters
    rate = {"lr": settings.learning_rate} if takes_rate and "lr" not in target.keywords else {}
    return target.built(torch.optim.Optimizer, list(module.parameters()), **rate)


def _adamw(module: nn.Module, settings: TrainerSettings) -> torch.optim.Optimizer:
    weights = dict(module.named_parameters())
    # Decay would pull the linear part away from its least-squares start, and biases need none.
    exempt = sorted(name for name in weights if weights[name].ndim < 2 or name.startswith("network.linear."))
    groups: list[dict[str, Any]] = [
        {"params": [weights[name] for name in weights if name not in exempt]},
        {"params": [weights[name] for name in exempt], "weight_decay": 0.0},
    ]
    return torch.optim.AdamW(groups, settings.learning_rate, weight_decay=settings.weight_decay, fused=True)
