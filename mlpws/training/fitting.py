"""Fitting models side by side: each by its solver, or by a Trainer. Only the latter loads Lightning."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from operator import methodcaller
from typing import TYPE_CHECKING, Any, TypeAlias

from tqdm import tqdm

from mlpws.io.context import Context
from mlpws.models.solvers.channels.solver import Solution, Solver
from mlpws.runtime.progress import progress_bar, with_duration
from mlpws.runtime.resuming.stages import remembered
from mlpws.runtime.torch_state import default_dtype
from mlpws.runtime.workers import in_workers, usable_cores

if TYPE_CHECKING:
    from pytorch_lightning import Callback

    from mlpws.training.learner import Learner

Trainable: TypeAlias = "Learner | Solver"


def train(models: Sequence[Trainable], context: Context, *last: Callback) -> None:
    """Fit the models, and leave each with its best weights, on the CPU. The `last` callbacks act on those weights.

    The models share no state, so the number of cores changes nothing.
    """
    if not models:
        return
    solvers = [each for each in models if isinstance(each, Solver)]
    learners = [each for each in models if not isinstance(each, Solver)]
    bar = _bar_for(models, learners[0].settings.threads if learners else 1, context)
    told = {each.name: 0 for each in models}  # the last epoch of each; a failed process's are told again
    telling = threading.Lock()

    def on_epoch(model: Learner | Solver, epoch: int, train_loss: float, val_loss: float) -> None:
        with telling:
            if epoch > told[model.name]:
                bar.set_postfix(val_loss=f"{val_loss:.4f}", refresh=False)
                bar.update(min(epoch, model.most_epochs) - min(told[model.name], model.most_epochs))
                context.observer.on_epoch(model.name, epoch, train_loss, val_loss)
                told[model.name] = epoch

    def on_trained(learner: Learner) -> None:
        learner.module.eval()
        bar.update(max(learner.most_epochs - told[learner.name], 0))
        if last:
            bar.close()

    with bar, default_dtype():
        for solver, solution in zip(solvers, _solutions(solvers, context), strict=True):
            solver.channel, solver.losses, solver.best_loss, solver.details = solution
            for losses in solver.losses:
                on_epoch(solver, *losses)
        if learners:
            from mlpws.training.networks import train_networks

            train_networks(learners, context, on_epoch, on_trained, last)


def _bar_for(models: Sequence[Trainable], threads_each: int, context: Context) -> tqdm:
    """Return one progress bar for the epochs of all models."""
    side_by_side = min(max(usable_cores() // threads_each, 1), len(models))
    seconds = sum(each.most_seconds for each in models) / side_by_side
    name = models[0].name if len(models) == 1 else f"{len(models)} models"
    label = with_duration(f"Training {name}", seconds, "up to about") if context.progress else None
    return progress_bar(label, sum(each.most_epochs for each in models), "epoch")


def _solutions(solvers: Sequence[Solver], context: Context) -> list[Solution]:
    """Solve all side by side, unless the checkpoints hold their solutions."""
    if not solvers:
        return []

    def solve() -> list[Solution]:
        seconds = sum(each.most_seconds for each in solvers)
        with in_workers(methodcaller("solve"), solvers, portable_seconds=seconds) as solutions:
            return list(solutions)

    def problems() -> list[Any]:
        return [
            (each.name, each.architecture, each.seed, [part.digest for part in each.parts])
            for each in solvers
        ]

    return remembered(context.checkpoints, solve, "solutions", problems)
