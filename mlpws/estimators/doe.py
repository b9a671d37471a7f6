"""The difference of entropies: a learned conditional against a separately learned marginal."""

from dataclasses import replace

import numpy as np

from mlpws.channels.architecture import Architecture
from mlpws.data.dataset import Split
from mlpws.estimators.conditional import LearnedConditional, channel_learner
from mlpws.estimators.job import Job
from mlpws.result import Result
from mlpws.trials import Trials


class DifferenceOfEntropies:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._conditional = LearnedConditional(job)
        self.learners = self._conditional.learners

    def estimate(self) -> Result:
        job, ratios = self._job, []
        for fold, channel in enumerate(self._conditional.channels()):
            split = job.data.folds[fold]
            blind = Split(*map(_without_stimulus, split.parts))
            # Only now, since the marginal copies whichever architecture the conditional turned out to have.
            architecture: Architecture = self._conditional.trained[fold].architecture
            marginal = channel_learner(
                job, "marginal", fold, architecture.model_copy(update={"stimulus_size": 0}), blind
            )
            job.fit(marginal)
            job.keep(marginal.name, marginal.trained)
            test = split.test
            ratio = channel.log_likelihood(test.s, test.x) - marginal.trained.log_likelihood(
                blind.test.s, test.x
            )
            ratios.append(ratio[:, test.warmup :])
        return self._conditional.described(job.result_of_trials(np.vstack(ratios).cumsum(axis=1), "none", []))


def _without_stimulus(trials: Trials) -> Trials:
    return replace(trials, s=trials.s[..., :0])
