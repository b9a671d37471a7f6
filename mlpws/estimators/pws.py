"""Path weight sampling: I >= E[ ln Q(x|s) - ln Z(x) ], where Z is the mean of Q over the input's law.

Q is the exact channel or a learned one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mlpws.analysis.scores import LearnedChannels, Scores
from mlpws.arrays import Floats
from mlpws.context import Context
from mlpws.diagnostics.causality import require_strictly_causal, with_covariates_checked
from mlpws.diagnostics.determinism import deterministic_findings
from mlpws.diagnostics.guards import guarded
from mlpws.errors import MlpwsError
from mlpws.estimators.marginalisation import marginalise
from mlpws.findings import Finding
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.protocol import Channel
from mlpws.options import Option
from mlpws.planning.dataset import Dataset
from mlpws.resuming.stages import remembered
from mlpws.selection.bounds import as_seen
from mlpws.selection.filters import Filters, chosen_filters
from mlpws.selection.first_filters import check_scheme, first_filters
from mlpws.selection.input_law import InputLaw, input_law
from mlpws.selection.learned_channels import learn_channels
from mlpws.selection.response_alone import response_models
from mlpws.settings.run import Method
from mlpws.settings.smc import LearnedSmc
from mlpws.smc.filter import ParticleFilter
from mlpws.training.fitting import Pending

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Fitted:
    seen: Dataset  # as the channels see it
    law: InputLaw
    filters: Filters  # each with its fold's input process, channel and any proposal
    learned: LearnedChannels | None = None
    marginals: Sequence[TrainedChannel] = ()  # models of the response alone, as a guard
    findings: Sequence[Finding] = ()


def fit(data: Dataset, method: Method, context: Context) -> Pending[Fitted]:
    """A stimulus that would make the estimate meaningless is refused before any time goes into training."""
    check_scheme(data, method)
    findings = deterministic_findings(data)
    return _fitted(data, method, context).then(lambda fitted: replace(fitted, findings=findings))


def _fitted(data: Dataset, method: Method, context: Context) -> Pending[Fitted]:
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
    data = (learned and learned.realigned) or data
    seen, channels = _as_seen(data, learned) if learned else (data, [exact_channel(data)] * len(data.folds))
    require_strictly_causal(seen, channels)

    def stage(name: str, work: Callable[[], Outcome]) -> Outcome:
        return remembered(context.checkpoints, work, name, seen.digest, method)

    is_plain = isinstance(method.smc, LearnedSmc)
    law = stage("law", lambda: input_law(seen, method.seed, is_plain, channels if learned else ()))
    marginals = (
        stage("alone", lambda: response_models(data, learned.trained)) if learned and law.is_doubtful else ()
    )

    def finish(firsts: list[ParticleFilter]) -> Fitted:
        filters = stage("filters", lambda: chosen_filters(seen, method, firsts, context))
        return Fitted(seen, law, filters, learned, marginals)

    return first_filters(seen, method, law, channels).then(finish)


def score(data: Dataset, method: Method, fitted: Fitted, context: Context) -> Scores:
    data = (fitted.learned and fitted.learned.realigned) or data
    scores = marginalise(fitted.seen, method, fitted.law, fitted.filters, context)
    # A channel that had to be tempered is known to predict badly, so its likelihood proves nothing.
    direct = None
    if fitted.learned and fitted.marginals and scores.power == 1:
        direct = likelihood_ratios(data, fitted.learned.trained, fitted.marginals)
    codes = {each.code for each in scores.findings}
    if fitted.law.is_doubtful and not codes & {"deterministic_stimulus", "repeated_stimulus", "stand_in"}:
        scores = replace(scores, findings=[*fitted.findings, *scores.findings])
    if any(each.code == "stand_in" for each in scores.findings):  # which is known not to follow its law
        scores = replace(
            scores, bound="none", findings=[each for each in scores.findings if each.code != "feedback"]
        )
    else:
        scores = guarded(data, method, fitted.law.rival, fitted.law.misfit, scores, direct)
    is_warped = fitted.learned and any(each.view.warps_stimulus for each in fitted.learned.trained)
    scores = replace(
        scores, learned=fitted.learned, is_input_gaussian=scores.is_input_gaussian and not is_warped
    )
    return with_covariates_checked(fitted.seen, scores)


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
    seen = [
        as_seen(data, split, each.channel) for split, each in zip(data.folds, learned.trained, strict=True)
    ]
    return data.with_folds([split for split, _ in seen]), [channel for _, channel in seen]
