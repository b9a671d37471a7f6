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
    """The critics, which are networks that score how well a stimulus and a response belong together."""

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
    learners = []
    for length in _lengths(data, objective):
        for fold, split in enumerate(data.folds):
            name = data.fold_name(f"critic_length{length}", fold)
            seed = seeds.torch_seed(method.seed, name)
            learners.append(CriticLearner(name, objective, length, split, trainer, seed))
    return Prepared(learners)


def fit(data: Dataset, method: Method, prepared: Prepared, context: Context) -> list[CriticLearner]:
    """Return the critics, which have been trained in place since `prepare`."""
    return prepared.untrained


@torch.no_grad()
def score(data: Dataset, method: Method, fitted: list[CriticLearner], context: Context) -> Scores:
    """Score each fold's test trials by its own critics, in batches within which all trials are paired."""
    objective = fitted[0].objective
    batch_size = method.trainer.batch_size
    lengths = _lengths(data, objective)
    most = batch_size if isinstance(objective, InfoNce) else _MOST_PAIRED
    values = []
    for learner, split in zip(fitted, data.folds * len(lengths), strict=True):
        parts = (part.tensor_split(math.ceil(len(split.test) / most)) for part in learner.encode(split.test))
        values += [
            trial_values(learner.module(*batch).double(), objective) for batch in zip(*parts, strict=True)
        ]
    information = torch.cat(values).view(len(lengths), -1).T.numpy()

    findings = []
    largest = float(information.mean(axis=0).max())
    limit = ceiling(objective, min(batch_size, *map(len, values)))
    if largest > _NEAR_CEILING * limit:
        cause = (
            f"The estimate of {largest:.3g} nats is near the ceiling of {limit:.3g} that {objective.name} can reach, "
            "so the true information may be far higher"
        )
        remedy = f"use shorter trials or {Option('estimator', 'mlpws')}"
        findings.append(Finding("near_ceiling", cause, remedy, {"mi": largest, "ceiling": limit}))
    if diverged := sum(learner.diverged for learner in fitted):
        cause = (
            "Training of the network that scores the pairs failed (the critic diverged), so the estimate comes from "
            "its best weights before that"
        )
        remedy = f"add training trials, lower {Option('trainer.learning_rate')}, or use {Option('estimator', 'mlpws')}"
        findings.append(Finding("critic_diverged", cause, remedy, {"critics": diverged}))
    # Only InfoNCE is a bound at a finite number of trials: the others take the logarithm of a sample mean.
    return Scores(
        information, "strict" if isinstance(objective, InfoNce) else "none", findings, np.array(lengths)
    )


def _lengths(data: Dataset, objective: ContrastiveSettings) -> list[int]:
    """Return the durations that get a critic of their own: those that were asked for, and that of a whole trial."""
    return sorted({*objective.lengths, data.test.length})
