"""MINE, SMILE and InfoNCE, scored on held-out trials."""

import math

import numpy as np
import torch

from mlpws.analysis.means import mean_and_stderr
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.result import Curve, Result
from mlpws.settings.estimators import ContrastiveSettings, InfoNce
from mlpws.training.critic import CriticLearner, ceiling, trial_values

# MINE and SMILE set every test trial against this many others at most: more pairs, less bias.
_MOST_PAIRED = 2048
# Past this share of its ceiling, an estimate already falls clearly short.
_NEAR_CEILING = 0.6


class Contrastive:
    def __init__(self, job: Job) -> None:
        objective, folds, trainer = job.method.estimator, job.data.folds, job.method.trainer
        assert isinstance(objective, ContrastiveSettings)
        self._job, self._objective = job, objective
        full = folds[0].test.length
        if max(objective.lengths, default=0) > full:
            raise MlpwsError(f"estimator.lengths goes beyond the trials' {full} steps; raise length.")
        if trainer.batch_size < 3 or min(len(part) for split in folds for part in split.parts) < 2:
            raise MlpwsError(
                f"estimator={objective.name} compares trials with each other, so it needs two in every part of "
                "the data and a trainer.batch_size of at least 3."
            )
        self._lengths = sorted({*objective.lengths, full})
        self.learners = [
            CriticLearner(name, objective, length, split, trainer, job.torch_seed(name))
            for length in self._lengths
            for fold, split in enumerate(folds)
            for name in [job.fold_name(f"critic_length{length}", fold)]
        ]

    def estimate(self) -> Result:
        job, objective = self._job, self._objective
        most = job.method.trainer.batch_size if isinstance(objective, InfoNce) else _MOST_PAIRED
        values = []
        with torch.no_grad():
            for learner, split in zip(self.learners, job.data.folds * len(self._lengths), strict=True):
                parts = (
                    part.tensor_split(math.ceil(len(split.test) / most))
                    for part in learner.encode(split.test)
                )
                critic = learner.module.cpu()
                values += [
                    trial_values(critic(*batch).double(), objective) for batch in zip(*parts, strict=True)
                ]
        by_length = torch.cat(values).view(len(self._lengths), -1).T.numpy()
        steps = np.array(self._lengths)
        curve = Curve(steps, steps * (job.data.dt or 1.0), *mean_and_stderr(by_length, job.data.test.groups))

        warnings = []
        limit = ceiling(objective, min(job.method.trainer.batch_size, *map(len, values)))
        if curve.mi.max() > _NEAR_CEILING * limit:
            warnings.append(
                f"The estimate of {curve.mi.max():.3g} nats is near the ceiling of {limit:.3g} for {objective.name}, "
                "so the true information may be far higher; use shorter trials or estimator=mlpws."
            )
        if any(learner.diverged for learner in self.learners):
            warnings.append(
                "The critic diverged in training, so the estimate comes from its best checkpoint before that; "
                "add training trials, lower trainer.learning_rate, or use estimator=mlpws."
            )
        # Only InfoNCE is a bound at a finite number of trials: the others take the logarithm of a sample mean.
        return job.result(curve, "strict" if isinstance(objective, InfoNce) else "none", warnings)
