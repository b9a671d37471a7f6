"""The difference of entropies: E[ ln Q(x|s) - ln R(x) ], where R is a model of the response alone.

R is learned apart from the channel Q, so the errors of either can win, and the result is no bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.io.context import Context
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.scored import step_scores
from mlpws.models.channels.view import viewed
from mlpws.problems.series.checks.causality import require_strictly_causal
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channels import as_trained, learn_channels
from mlpws.problems.series.fitting.named import Fitter, fitter
from mlpws.problems.series.scores import LearnedChannels, Scores
from mlpws.runtime import seeds
from mlpws.runtime.workers import in_workers
from mlpws.search.response_alone import blind, response_model
from mlpws.settings.run import Method


@dataclass(frozen=True)
class Prepared:
    conditionals: LearnedChannels
    untrained: Sequence[Fitter]  # each fold's R; none where a race is to choose it


@dataclass(frozen=True)
class Fitted:
    conditionals: LearnedChannels
    marginals: list[TrainedChannel]


def prepare(data: Dataset, method: Method, context: Context) -> Prepared:
    """Learn each fold's Q, and set up an R of the same form that sees no stimulus, but any covariates."""
    conditionals = learn_channels(data, method, context)
    data = conditionals.realigned or data
    require_strictly_causal(data, [each.channel for each in conditionals.trained])
    shapes = [each.architecture for each in conditionals.trained]
    is_cascade = (each.sums or each.history_pieces > 1 or each.model.name == "glm" for each in shapes)
    # A race gives such a channel no more than it needs beside the stimulus. An R of that form would miss shared noise
    # and a long history, which would then count as information. So R gets a race of its own. It also needs one to reach
    # further back than the channel, where it reads the covariates ahead.
    if (method.model.name == "auto" and any(is_cascade)) or data.folds[0].train.lead:
        return Prepared(conditionals, ())
    marginals = []
    for fold, like in enumerate(conditionals.trained):
        split = data.folds[fold].mapped(blind)
        plain = {
            "pieces": 1,
            "drives": 0,
            "rectified": 0,
            "is_contrast": False,
            "sums": 0,
            "history_pieces": 1,
        }
        architecture = like.architecture.model_copy(update=plain | {"stimulus_size": split.train.s.shape[2]})
        name = data.fold_name("marginal", fold)
        marginals.append(fitter(name, architecture, split.mapped(like.view.of_response.of), method))
    return Prepared(conditionals, marginals)


def fit(data: Dataset, method: Method, prepared: Prepared, context: Context) -> Fitted:
    """Take up each fold's trained R, or let a race choose it."""
    data, conditionals = prepared.conditionals.realigned or data, prepared.conditionals.trained
    if prepared.untrained:
        marginals = [
            as_trained(model, like.view.of_response, split.mapped(blind), data.dt)
            for model, like, split in zip(prepared.untrained, conditionals, data.folds, strict=True)
        ]
    else:
        marginals = _raced_marginals(data, conditionals, method.seed)
    for fold, marginal in enumerate(marginals):
        context.observer.on_channel(data.fold_name("marginal", fold), marginal)
    return Fitted(prepared.conditionals, marginals)


def _raced_marginals(data: Dataset, like: Sequence[TrainedChannel], seed: int) -> list[TrainedChannel]:
    """Choose an R for each fold, which takes the responses as they were recorded."""
    items = [
        (split.mapped(each.view.of_response.of), each.architecture, seeds.torch_seed(seed, f"alone {fold}"))
        for fold, (split, each) in enumerate(zip(data.folds, like, strict=True))
    ]
    with in_workers(lambda item: response_model(*item), items, portable_seconds=0.3 * len(items)) as found:
        return [
            replace(
                each,
                architecture=model.architecture,
                channel=viewed(model.channel, each.view.of_response),
                others=(),
            )
            for each, model in zip(like, found, strict=True)
        ]


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    """Return each test trial's running total of ln Q - ln R."""
    data = fitted.conditionals.realigned or data
    ratios = []
    for split, conditional, marginal in zip(
        data.folds, fitted.conditionals.trained, fitted.marginals, strict=True
    ):
        test = split.test
        ratios.append(step_scores(conditional.channel, test) - step_scores(marginal.channel, blind(test)))
    return Scores(np.vstack(ratios).cumsum(axis=1), "none", learned=fitted.conditionals)
