"""Path weight sampling: I >= E[ ln Q(x|s) - ln Z(x) ], where Z is the mean of Q over the input's law.

Q is the exact channel or a learned one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.analysis.scores import LearnedChannels, Scores
from mlpws.arrays import Floats
from mlpws.context import Context
from mlpws.diagnostics.causality import require_strictly_causal, with_covariates_checked
from mlpws.diagnostics.guards import guarded
from mlpws.errors import MlpwsError
from mlpws.estimators.marginalisation import marginalise
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.combined import Viewed
from mlpws.models.channels.protocol import Channel
from mlpws.options import Option
from mlpws.planning.dataset import Dataset
from mlpws.selection.filters import Filters, chosen_filters
from mlpws.selection.first_filters import check_scheme, first_filters
from mlpws.selection.input_law import InputLaw, input_law
from mlpws.selection.learned_channels import learn_channels, learn_marginals
from mlpws.settings.inputs import FittedInput
from mlpws.settings.models import GlmModel, Windowed
from mlpws.settings.run import Method
from mlpws.settings.smc import LearnedSmc
from mlpws.training.fitting import Pending

_MOST_GUARDED_COLUMNS = 12


@dataclass(frozen=True)
class Fitted:
    seen: Dataset  # as the channels see it
    law: InputLaw
    filters: Filters  # each with its fold's input process, channel and any proposal
    learned: LearnedChannels | None = None
    marginals: Sequence[TrainedChannel] = ()  # models of the response alone, as a guard


def fit(data: Dataset, method: Method, context: Context) -> Pending[Fitted]:
    check_scheme(data, method)
    if method.estimator.channel == "exact":
        return _around(None, data, method, context)
    channels = learn_channels(data, method, context)
    if isinstance(method.smc, LearnedSmc):  # whose proposal is the last to be trained
        return _around(channels.done(context), data, method, context)
    return channels.then(lambda learned: _around(learned, data, method, context).finish())


def _around(
    learned: LearnedChannels | None, data: Dataset, method: Method, context: Context
) -> Pending[Fitted]:
    """All that is fitted to the channels: the law, its guard, and the filters."""
    seen, channels = _as_seen(data, learned) if learned else (data, [exact_channel(data)] * len(data.folds))
    require_strictly_causal(seen, channels)
    law = input_law(seen, method.seed, isinstance(method.smc, LearnedSmc), channels if learned else ())
    marginals = _marginals(data, method, learned, context) if learned and law.is_doubtful else ()
    return first_filters(seen, method, law, channels).then(
        lambda firsts: Fitted(seen, law, chosen_filters(seen, method, firsts, context), learned, marginals)
    )


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    scores = marginalise(fitted.seen, method, fitted.law, fitted.filters, context)
    # A channel that had to be tempered is known to predict badly, so its likelihood proves nothing.
    direct = None
    if fitted.learned and fitted.marginals and scores.power == 1:
        direct = likelihood_ratios(data, fitted.learned.trained, fitted.marginals)
    scores = with_covariates_checked(fitted.seen, guarded(data, method, fitted.law.rival, scores, direct))
    return replace(scores, learned=fitted.learned)


def exact_channel(data: Dataset) -> Channel:
    if data.exact_channel is None:
        raise MlpwsError(
            f"{Option('estimator', 'pws')} needs the exact channel, which these data lack; "
            f"use {Option('estimator', 'mlpws')}."
        )
    return data.exact_channel


def likelihood_ratios(
    data: Dataset, conditionals: Sequence[TrainedChannel], marginals: Sequence[TrainedChannel]
) -> Floats:
    """ln Q(x|s) - ln R(x) at each step of the test trials."""
    ratios = []
    for split, conditional, marginal in zip(data.folds, conditionals, marginals, strict=True):
        s, z, x = split.test.for_channel.s, split.test.covariates, split.test.x
        ratio = conditional.channel.log_likelihood(s, x) - marginal.channel.log_likelihood(z, x)
        ratios.append(ratio[:, split.test.warmup :])
    return np.vstack(ratios)


def _as_seen(data: Dataset, learned: LearnedChannels) -> tuple[Dataset, list[Channel]]:
    """A law is fitted to just the directions that a channel reads. A declared one is of the whole stimulus."""
    folds, channels = list(data.folds), list[Channel](each.channel for each in learned.trained)
    for fold, channel in enumerate(channels):
        if isinstance(channel, Viewed) and (
            isinstance(data.input, FittedInput) or channel.view.projection is None
        ):
            folds[fold], channels[fold] = folds[fold].mapped(channel.view.of), channel.inner
    return data.with_folds(folds), channels


def _marginals(
    data: Dataset, method: Method, learned: LearnedChannels, context: Context
) -> list[TrainedChannel]:
    """GLMs with the channels' outputs, which cost little beside the channels themselves."""
    like, train = [], data.folds[0].train
    for each in learned.trained:
        architecture, model = each.architecture, each.architecture.model
        if architecture.response_size > _MOST_GUARDED_COLUMNS or model.output == "flow":
            return []
        affordable = max(min(train.steps // (20 * (architecture.response_size + 1)), train.s.shape[1] - 1), 1)
        lags = max(min(20, affordable), model.history_lags if isinstance(model, Windowed) else 0)
        reach = 1 if train.z is None else model.stimulus_lags if isinstance(model, Windowed) else lags
        like.append((architecture.with_network(GlmModel(stimulus_lags=reach, history_lags=lags)), each.view))
    return learn_marginals(data, method, like, may_train=False).done(context.quiet().unobserved())
