"""The difference of entropies: a learned conditional against a separately learned marginal."""

from dataclasses import dataclass

from mlpws.channels.storage import TrainedChannel
from mlpws.context import Context
from mlpws.data.dataset import Dataset
from mlpws.estimators.causality import require_strictly_causal
from mlpws.estimators.learned_channels import LearnedChannels, learn_channels, learn_marginals
from mlpws.estimators.pws import likelihood_ratios
from mlpws.estimators.scores import Scores
from mlpws.settings.run import Method


@dataclass(frozen=True)
class Fitted:
    conditionals: LearnedChannels
    marginals: list[TrainedChannel]


def fit(data: Dataset, method: Method, context: Context) -> Fitted:
    """Each marginal copies whichever architecture its fold's conditional turned out to have."""
    conditionals = learn_channels(data, method, context)
    require_strictly_causal(data, [each.channel for each in conditionals.trained])
    like = [(each.architecture, each.view) for each in conditionals.trained]
    marginals = learn_marginals(data, method, like, context)
    for fold, marginal in enumerate(marginals):
        context.observer.on_channel(data.fold_name("marginal", fold), marginal)
    return Fitted(conditionals, marginals)


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    ratios = likelihood_ratios(data, fitted.conditionals.trained, fitted.marginals)
    return Scores(ratios.cumsum(axis=1), "none", learned=fitted.conditionals)
