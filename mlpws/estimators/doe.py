"""The difference of entropies: a learned conditional against a separately learned marginal."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.channels.storage import TrainedChannel
from mlpws.context import Context
from mlpws.data.dataset import Dataset, Split
from mlpws.estimators.learned_channels import LearnedChannels, channel_learner, learn_channels
from mlpws.estimators.scores import Scores
from mlpws.settings.run import Method
from mlpws.training.fitting import train


@dataclass(frozen=True)
class Fitted:
    conditionals: LearnedChannels
    marginals: list[TrainedChannel]


def fit(data: Dataset, method: Method, context: Context) -> Fitted:
    """Each marginal copies whichever architecture its fold's conditional turned out to have."""
    conditionals = learn_channels(data, method, context)
    learners = [
        channel_learner(
            data.fold_name("marginal", fold),
            conditional.architecture.model_copy(update={"stimulus_size": 0}),
            Split(*(replace(part, s=part.s[..., :0]) for part in split.parts)),
            method,
            data.dt,
        )
        for fold, (split, conditional) in enumerate(zip(data.folds, conditionals.trained, strict=True))
    ]
    train(learners, context)
    for learner in learners:
        context.observer.on_channel(learner.name, learner.trained)
    return Fitted(conditionals, [learner.trained for learner in learners])


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    ratios = []
    for split, conditional, marginal in zip(
        data.folds, fitted.conditionals.trained, fitted.marginals, strict=True
    ):
        s, x = split.test.s, split.test.x
        ratio = conditional.channel.log_likelihood(s, x) - marginal.log_likelihood(s[..., :0], x)
        ratios.append(ratio[:, split.test.warmup :])
    return Scores(np.vstack(ratios).cumsum(axis=1), "none", learned=fitted.conditionals)
