"""MINE, SMILE and InfoNCE, scored on held-out trials."""

import math
from typing import NamedTuple

import numpy as np
import torch

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.scores import Scores
from mlpws.runtime import seeds
from mlpws.settings.estimators import ContrastiveSettings, InfoNce
from mlpws.settings.run import Method
from mlpws.training.critic import CriticLearner, ceiling, trial_values

# MINE and SMILE set every test trial against this many others at most: more pairs, less bias.
_MOST_PAIRED = 2048
# Past this share of its ceiling, an estimate already falls clearly short.
_NEAR_CEILING = 0.6


class Prepared(NamedTuple):
    untrained: list[CriticLearner]


def prepare(data: Dataset, method: Method, context: Context) -> Prepared:
    """Set up a critic for each length, and within that for each fold."""
    objective, trainer = method.estimator, method.trainer
    assert isinstance(objective, ContrastiveSettings)
    if max(objective.lengths, default=0) > data.test.length:
        raise MlpwsError(
            f"{Option('estimator.lengths')} goes beyond the trials' {data.test.length} steps; raise length."
        )
    if trainer.batch_size < 3 or min(len(part) for split in data.folds for part in split.parts) < 2:
        raise MlpwsError(
            f"{Option('estimator', objective.name)} compares trials with each other, so it needs two in every part of "
            f"the data and a {Option('trainer.batch_size')} of at least 3."
        )
    learners = [
        CriticLearner(name, objective, length, split, trainer, seeds.torch_seed(method.seed, name))
        for length in _lengths(data, objective)
        for fold, split in enumerate(data.folds)
        for name in [data.fold_name(f"critic_length{length}", fold)]
    ]
    return Prepared(learners)


def fit(data: Dataset, method: Method, prepared: Prepared, context: Context) -> list[CriticLearner]:
    """The trained critics need nothing more."""
    return prepared.untrained


@torch.no_grad()
def score(data: Dataset, method: Method, fitted: list[CriticLearner], context: Context) -> Scores:
    objective, batch_size = fitted[0].objective, method.trainer.batch_size
    lengths, most = _lengths(data, objective), batch_size if isinstance(objective, InfoNce) else _MOST_PAIRED
    values = []
    for learner, split in zip(fitted, data.folds * len(lengths), strict=True):
        parts = (part.tensor_split(math.ceil(len(split.test) / most)) for part in learner.encode(split.test))
        values += [
            trial_values(learner.module(*batch).double(), objective) for batch in zip(*parts, strict=True)
        ]
    information = torch.cat(values).view(len(lengths), -1).T.numpy()

    findings = []
    largest, limit = (
        float(information.mean(axis=0).max()),
        ceiling(objective, min(batch_size, *map(len, values))),
    )
    if largest > _NEAR_CEILING * limit:
        cause = (
            f"The estimate of {largest:.3g} nats is near the ceiling of {limit:.3g} for {objective.name}, "
            "so the true information may be far higher"
        )
        numbers = {"mi": largest, "ceiling": limit}
        findings.append(
            Finding("near_ceiling", cause, f"use shorter trials or {Option('estimator', 'mlpws')}", numbers)
        )
    if diverged := sum(learner.diverged for learner in fitted):
        cause = "The critic diverged in training, so the estimate comes from its best checkpoint before that"
        remedy = f"add training trials, lower {Option('trainer.learning_rate')}, or use {Option('estimator', 'mlpws')}"
        findings.append(Finding("critic_diverged", cause, remedy, {"critics": diverged}))
    # Only InfoNCE is a bound at a finite number of trials: the others take the logarithm of a sample mean.
    return Scores(
        information, "strict" if isinstance(objective, InfoNce) else "none", findings, np.array(lengths)
    )


def _lengths(data: Dataset, objective: ContrastiveSettings) -> list[int]:
    return sorted({*objective.lengths, data.test.length})
