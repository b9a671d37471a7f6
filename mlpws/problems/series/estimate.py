"""An estimate on planned trials: fit the models, score the test trials, and summarise the scores."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import torch

from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.models.solvers.channels.solver import Solver
from mlpws.problems.series import fit, score
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.other_estimators import direct, doe, gaussian
from mlpws.problems.series.repeats.full_rate import with_full_rate
from mlpws.problems.series.scores import Scores
from mlpws.problems.series.summarising import summarise
from mlpws.runtime.torch_state import default_dtype, plain_modes
from mlpws.runtime.workers import claimed_cores
from mlpws.settings.estimators import Critic, DifferenceOfEntropies, Direct, Estimator, GaussianApproximation
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.tasks.estimating import EstimateTask
from mlpws.training.fitting import Trainable, train


class Prepared(Protocol):
    """An estimator's work up to its last training."""

    @property
    def untrained(self) -> Sequence[Trainable]:
        """The models of that training."""


class Stages(NamedTuple):
    """The three functions of an estimator. Nothing that the first two learn or choose may rest on the test trials."""

    # Learns all that comes before the last training, and sets that training up.
    prepare: Callable[[Dataset, Method, Context], Prepared]
    # Makes the choices that follow the last training. It starts no Trainer, so it can run inside one.
    fit: Callable[[Dataset, Method, Any, Context], Any]
    score: Callable[[Dataset, Method, Any, Context], Scores]


def estimate(data: Dataset, method: Method, context: Context) -> Estimate:
    """Run the estimator that `method` names.

    Where the last model to be trained is a single network, as on the benchmarks and the retina, the rest of the
    estimate is run by `EstimateAfterTraining`, as a callback of that network's Trainer.
    """
    if isinstance(method.estimator, Direct):  # which only counts, and so has no stages
        return direct.estimate(data, method, method.estimator)
    stages, started, dtype = _stages_of(method.estimator), time.perf_counter(), torch.get_default_dtype()
    prepared = stages.prepare(data, method, context)

    def after_training() -> Estimate:
        fitted = stages.fit(data, method, prepared, context)
        fitting = time.perf_counter() - started if method.trains_anything else 0.0
        result = summarise(data, method, stages.score(data, method, fitted, context))
        if _tells_full_rate(method):
            result = with_full_rate(result, data, method.seed)
        scoring = time.perf_counter() - started - fitting
        return replace(result, seconds={"train": fitting, "estimate": scoring})

    def inside_trainer() -> Estimate:
        with default_dtype(dtype), plain_modes(), claimed_cores():
            return after_training()

    models = prepared.untrained
    if context.finisher and len(models) == 1 and not isinstance(models[0], Solver):
        callback = context.finisher(inside_trainer, context.observer)
        train(models, context, callback)
        return callback.result
    train(models, context)
    return after_training()


def _tells_full_rate(method: Method) -> bool:
    """Whether this is a bound that the user asked for, and not one of the many inside a further question."""
    is_asked_for = isinstance(method, JobSettings) and isinstance(method.task, EstimateTask)
    return is_asked_for and method.estimator.marginalises


def _stages_of(estimator: Estimator) -> Stages:
    match estimator:
        case DifferenceOfEntropies():
            return Stages(doe.prepare, doe.fit, doe.score)
        case GaussianApproximation():
            return Stages(gaussian.prepare, gaussian.fit, gaussian.score)
        case Critic():
            from mlpws.problems.series.other_estimators import contrastive

            return Stages(contrastive.prepare, contrastive.fit, contrastive.score)
    return Stages(fit.prepare, fit.fit, score.score)
