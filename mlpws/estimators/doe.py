"""The difference of entropies: E[ ln Q(x|s) - ln R(x) ], where R is learned apart from Q."""

from dataclasses import dataclass

import numpy as np

from mlpws.analysis.scores import LearnedChannels, Scores
from mlpws.context import Context
from mlpws.diagnostics.causality import require_strictly_causal
from mlpws.io.storage import TrainedChannel
from mlpws.planning.dataset import Dataset
from mlpws.selection.learned_channels import learn_channels, learn_marginals
from mlpws.selection.response_alone import response_models
from mlpws.settings.run import Method
from mlpws.training.fitting import Pending


@dataclass(frozen=True)
class Fitted:
    conditionals: LearnedChannels
    marginals: list[TrainedChannel]


def fit(data: Dataset, method: Method, context: Context) -> Pending[Fitted]:
    """Each marginal has the form of its fold's conditional."""
    conditionals = learn_channels(data, method, context).done(context)
    data = conditionals.realigned or data
    require_strictly_causal(data, [each.channel for each in conditionals.trained])

    def finish(marginals: list[TrainedChannel]) -> Fitted:
        for fold, marginal in enumerate(marginals):
            context.observer.on_channel(data.fold_name("marginal", fold), marginal)
        return Fitted(conditionals, marginals)

    shapes = [each.architecture for each in conditionals.trained]
    is_cascade = (each.sums or each.history_pieces > 1 or each.model.name == "glm" for each in shapes)
    # Shared noise and a history that the stimulus has made idle would otherwise count as information.
    if method.model.name == "auto" and any(is_cascade):
        return Pending((), lambda: finish(response_models(data, conditionals.trained, method.seed)))
    return learn_marginals(data, method, conditionals.trained).then(finish)


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    data = fitted.conditionals.realigned or data
    ratios = []
    for split, conditional, marginal in zip(
        data.folds, fitted.conditionals.trained, fitted.marginals, strict=True
    ):
        s, z, x = split.test.for_channel.s, split.test.covariates, split.test.x
        ratio = conditional.channel.log_likelihood(s, x) - marginal.channel.log_likelihood(z, x)
        ratios.append(ratio[:, split.test.warmup :])
    return Scores(np.vstack(ratios).cumsum(axis=1), "none", learned=fitted.conditionals)
