"""Training several networks side by side, each by a Trainer of its own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pytorch_lightning import Callback
from pytorch_lightning.callbacks import LambdaCallback
from pytorch_lightning.loggers.logger import DummyLogger

from mlpws.io.context import Context
from mlpws.runtime.workers import in_workers, report
from mlpws.training.devices import device_for
from mlpws.training.learner import Learner
from mlpws.training.trainers import fit_by_trainer, quiet_lightning, runs_users_code


@quiet_lightning()
def train_networks(
    learners: Sequence[Learner],
    context: Context,
    on_epoch: Callable[..., None],
    on_trained: Callable[[Learner], None],
    last: Sequence[Callback],
) -> None:
    """Train the learners side by side, and call `on_trained` with each. The `last` callbacks act after that.

    Several may go to worker processes. One alone, those on a GPU and any with code of the user's train in this process.
    """
    settings = learners[0].settings
    loggers = [context.observer.loggers(each.name) for each in learners]

    def fit_here(index: int) -> None:
        learner = learners[index]
        ending = LambdaCallback(on_fit_end=lambda *_: on_trained(learner))
        fit_by_trainer(learner, partial(on_epoch, learner), loggers[index], context, [ending, *last])

    def on_report(index: int, losses: tuple[Any, ...], metrics: dict[str, float] | None = None) -> None:
        if metrics:
            for logger in loggers[index]:
                logger.log_metrics(metrics)
        if losses:
            on_epoch(learners[index], *losses)

    if (
        len(learners) == 1
        or any(device_for(settings, each.module).type != "cpu" for each in learners)
        or any(map(runs_users_code, learners, loggers))
    ):
        with in_workers(fit_here, range(len(learners)), settings.threads) as fitted:
            list(fitted)
        return
    work = partial(_fit_anywhere, replace(context.unobserved(), finisher=None))
    seconds = sum(each.most_seconds for each in learners)
    with in_workers(work, list(enumerate(learners)), settings.threads, seconds, on_report) as outcomes:
        for learner, (weights, course) in zip(learners, outcomes, strict=True):
            learner.load_state_dict(weights)
            vars(learner).update(course)
            on_trained(learner)


def _fit_anywhere(context: Context, numbered: tuple[int, Learner]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Train a learner in whichever process this is, and return its weights and its course."""
    index, learner = numbered
    fit_by_trainer(learner, lambda *losses: report(index, losses), [_Relay(index)], context)
    return learner.state_dict(), learner.course


class _Relay(DummyLogger):
    """Stands in for the run's loggers, wherever the training is."""

    def __init__(self, index: int) -> None:
        super().__init__()
        self._index = index

    def log_metrics(self, metrics: dict[str, float], step: int | None = None) -> None:
        report(self._index, (), metrics)
