"""Path weight sampling: I >= E[ ln Q(x|s) - ln Z(x) ], where Z is the mean of Q over the input's law.

Q is the exact channel or a learned one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from mlpws.analysis.rate import secant_steps
from mlpws.analysis.scores import LearnedChannels, Scores
from mlpws.context import Context
from mlpws.diagnostics.causality import require_strictly_causal, with_covariates_checked
from mlpws.diagnostics.determinism import deterministic_findings
from mlpws.diagnostics.marginal_findings import (
    is_law_in_charge,
    with_misfit_noted,
    with_mixture_noted,
    with_unsettled_noted,
)
from mlpws.errors import MlpwsError
from mlpws.estimators.marginalisation import marginalise
from mlpws.estimators.mixed_marginal import Mixture, against_mixtures, fit_mixtures
from mlpws.findings import Finding
from mlpws.models.channels.protocol import Channel
from mlpws.options import Option
from mlpws.planning.dataset import Dataset
from mlpws.resuming.stages import remembered
from mlpws.selection.bounds import as_seen
from mlpws.selection.filters import Filters, chosen_filters
from mlpws.selection.first_filters import check_scheme, first_filters
from mlpws.selection.input_law import InputLaw, input_law
from mlpws.selection.learned_channels import learn_channels
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, LearnedSmc
from mlpws.smc.filter import ParticleFilter
from mlpws.training.fitting import Pending

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Fitted:
    seen: Dataset  # as the channels see it
    law: InputLaw
    filters: Filters  # each with its fold's input process, channel and any proposal
    learned: LearnedChannels | None = None
    mixtures: Sequence[Mixture] = ()  # one for each fold, unless the marginal is the law's alone


def fit(data: Dataset, method: Method, context: Context, for_scoring: bool = True) -> Pending[Fitted]:
    """Fit the channels and their marginals. Unless they are `for_scoring`, the law's marginal is the only one."""
    check_scheme(data, method)
    # A stimulus that would make the estimate meaningless is refused before any time goes into training.
    around = partial(_around, data, method, context, deterministic_findings(data), for_scoring)
    if method.estimator.channel == "exact":
        return around(None)
    channels = learn_channels(data, method, context)
    if isinstance(method.smc, LearnedSmc):  # whose proposal is the last to be trained
        return around(channels.done(context))
    return channels.then(lambda learned: around(learned).finish())


def _around(
    data: Dataset,
    method: Method,
    context: Context,
    foretold: Sequence[Finding],
    for_scoring: bool,
    learned: LearnedChannels | None,
) -> Pending[Fitted]:
    """All that is fitted to the channels: the law, the filters, and the further marginals."""
    data = (learned and learned.realigned) or data
    seen, channels = _as_seen(data, learned) if learned else (data, exact_channels(data))
    require_strictly_causal(seen, channels)

    def stage(name: str, work: Callable[[], Outcome]) -> Outcome:
        return remembered(context.checkpoints, work, name, seen.digest, method)

    is_plain = isinstance(method.smc, LearnedSmc)
    law = stage("law", lambda: input_law(seen, method.seed, is_plain, channels if learned else (), foretold))
    # A plain filter alone errs upward on purpose, as the paper's does, and so cannot be weighed against others.
    is_mixed = for_scoring and law.is_open and isinstance(method.smc, Bracketing)
    # Only a learned channel is known to be normalised, which a model of the response alone has to compare with.
    shapes = (
        [each.architecture for each in learned.trained]
        if learned and law.is_fitted
        else [None] * len(channels)
    )

    def finish(firsts: list[ParticleFilter]) -> Fitted:
        filters = stage("filters", lambda: chosen_filters(seen, method, firsts, context))
        if not is_mixed:
            return Fitted(seen, law, filters, learned)
        mixtures = stage("mixtures", lambda: fit_mixtures(seen, method, firsts, filters, shapes, context))
        return Fitted(seen, law, filters, learned, mixtures)

    return first_filters(seen, method, law, channels).then(finish)


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    seen, law = fitted.seen, fitted.law
    scores = marginalise(seen, method, law, fitted.filters, context)
    scores, shares, lowered = against_mixtures(seen, method, fitted.mixtures, scores)
    scores = with_mixture_noted(seen, scores, shares, lowered)
    if is_law_in_charge(shares):
        scores = with_misfit_noted(
            seen, scores, secant_steps(seen, method.rate_start)[0], law.misfit, law.is_fitted
        )
    if unsettled := [each.unsettled for each in fitted.mixtures if len(each.unsettled)]:
        scores = with_unsettled_noted(seen, scores, np.concatenate(unsettled))
    is_warped = fitted.learned and any(each.view.warps_stimulus for each in fitted.learned.trained)
    # A replay wins only if the stimulus is no Gaussian noise. The response alone may win against a poor channel.
    is_gaussian = scores.is_input_gaussian and shares[1] < 0.5 and not is_warped
    return with_covariates_checked(
        seen, replace(scores, learned=fitted.learned, is_input_gaussian=is_gaussian)
    )


def exact_channels(data: Dataset) -> list[Channel]:
    return [exact_channel(data)] * len(data.folds)


def exact_channel(data: Dataset) -> Channel:
    if data.exact_channel is None:
        raise MlpwsError(
            f"{Option('estimator', 'pws')} needs the exact channel, which these data lack; "
            f"use {Option('estimator', 'mlpws')}."
        )
    return data.exact_channel


def _as_seen(data: Dataset, learned: LearnedChannels) -> tuple[Dataset, list[Channel]]:
    seen = [
        as_seen(data, split, each.channel) for split, each in zip(data.folds, learned.trained, strict=True)
    ]
    return data.with_folds([split for split, _ in seen]), [channel for _, channel in seen]
