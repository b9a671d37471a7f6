"""Fitting all that path weight sampling needs: I >= E[ ln Q(x|s) - ln Z(x) ].

Q is the exact channel or a learned one, and its marginal Z is the mean of Q over the law of the stimulus. No weight and
no choice rests on the test trials. Only the law is scored on them here, once it is chosen, for the checks of its fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from mlpws.core.curves import weakest
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.protocol import Channel
from mlpws.problems.series.checks.causality import require_strictly_causal
from mlpws.problems.series.checks.determinism import deterministic_findings
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.bounds import as_seen
from mlpws.problems.series.fitting.channels import ChannelDrafts, draft_channels, finish_channels
from mlpws.problems.series.fitting.covariate_channels import covariate_channels
from mlpws.problems.series.fitting.filters import Filters, chosen_filters
from mlpws.problems.series.fitting.first_filters import FirstFilters, check_scheme, first_filters
from mlpws.problems.series.fitting.input_law import InputLaw, input_law
from mlpws.problems.series.fitting.mixtures import Mixture, fit_mixtures
from mlpws.problems.series.scores import LearnedChannels
from mlpws.runtime.resuming.stages import remembered
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, LearnedSmc
from mlpws.training.fitting import Trainable, train

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class _Unfiltered:
    """Each fold's channel and law, before any choice of its particle filter."""

    seen: Dataset  # as the channels see it
    learned: LearnedChannels | None  # None if the channel is exact
    law: InputLaw
    first: FirstFilters


@dataclass(frozen=True)
class Prepared:
    """The fit up to its last training, which is that of the channels or else of the filter's proposals."""

    untrained: Sequence[Trainable]
    foretold: Sequence[Finding]  # what was found if the stimulus is deterministic
    channels: ChannelDrafts | None  # None if the channel is exact
    unfiltered: _Unfiltered | None = None  # known already where the proposals are trained last


@dataclass(frozen=True)
class Fitted:
    """All that the scoring of test trials needs."""

    seen: Dataset  # as the channels see it
    law: InputLaw
    filters: Filters  # each with its fold's input process, channel and any proposal
    learned: LearnedChannels | None = None
    mixtures: Sequence[Mixture] = ()  # one for each fold, unless the marginal is the law's alone


def prepare(data: Dataset, method: Method, context: Context) -> Prepared:
    """Choose each fold's channel, and set up the last training."""
    check_scheme(data, method)
    # A stimulus that would make the estimate meaningless is refused before any time goes into training.
    foretold = deterministic_findings(data)
    channels = None if method.estimator.channel == "exact" else draft_channels(data, method, context)
    prepared = Prepared(channels.untrained if channels else (), foretold, channels)
    if not isinstance(method.smc, LearnedSmc):
        return prepared
    train(prepared.untrained, context)
    unfiltered = _with_laws(data, method, prepared, context)
    return replace(prepared, untrained=unfiltered.first.untrained, unfiltered=unfiltered)


def fit(data: Dataset, method: Method, prepared: Prepared, context: Context, is_mixed: bool = True) -> Fitted:
    """Fit the marginals of the trained channels: the law, the filter, and, if `is_mixed`, the further marginals."""
    unfiltered = prepared.unfiltered or _with_laws(data, method, prepared, context)
    seen, learned, law, firsts = unfiltered.seen, unfiltered.learned, unfiltered.law, unfiltered.first.filters

    def stage(name: str, work: Callable[[], Outcome]) -> Outcome:
        return remembered(context.checkpoints, work, name, seen.digest, method)

    filters = stage("filters", lambda: chosen_filters(seen, method, firsts, context))
    # A plain filter alone errs upward on purpose, as the paper's does, and so cannot be weighed against others.
    if not (is_mixed and law.is_open and isinstance(method.smc, Bracketing)):
        return Fitted(seen, law, filters, learned)
    # Only a learned channel is known to be normalised, which a model of the response alone has to compare with.
    shapes: list[Architecture | None] = [None] * len(firsts)
    if learned and law.is_fitted:
        shapes = [each.architecture for each in learned.trained]
    mixtures = stage("mixtures", lambda: fit_mixtures(seen, method, firsts, filters, shapes))
    return Fitted(seen, law, filters, learned, mixtures)


def _with_laws(data: Dataset, method: Method, prepared: Prepared, context: Context) -> _Unfiltered:
    """Take up the trained channels, and find the law of the stimulus as each of them sees it."""
    learned = finish_channels(prepared.channels, method, context) if prepared.channels else None
    data = (learned and learned.realigned) or data
    seen, channels = _as_seen(data, learned) if learned else (data, exact_channels(data))
    require_strictly_causal(seen, channels)

    def find_law() -> InputLaw:
        is_plain = isinstance(method.smc, LearnedSmc)
        return input_law(seen, method.seed, is_plain, channels if learned else (), prepared.foretold)

    law = remembered(context.checkpoints, find_law, "law", seen.digest, method)
    of_covariates: Sequence[Channel | None] = ()
    if seen.quantity != "mutual_information":  # whose law reads the covariates to come instead
        find_channels = partial(covariate_channels, seen, method)
        of_covariates = remembered(context.checkpoints, find_channels, "covariates", seen.digest, method)
    if any(of_covariates):  # they are fitted even where the law is declared
        law = replace(law, bound=weakest(law.bound, "fitted-input"))
    return _Unfiltered(seen, learned, law, first_filters(seen, method, law, channels, of_covariates))


def exact_channels(data: Dataset) -> list[Channel]:
    return [exact_channel(data)] * len(data.folds)


def exact_channel(data: Dataset) -> Channel:
    """Return the channel that made the data, or refuse if that is not known."""
    if data.exact_channel is None:
        raise MlpwsError(
            f"{Option('estimator', 'pws')} needs the exact channel, which these data lack; "
            f"use {Option('estimator', 'mlpws')}."
        )
    return data.exact_channel


def _as_seen(data: Dataset, learned: LearnedChannels) -> tuple[Dataset, list[Channel]]:
    """Return the data through each fold's view, and the channels that read them so."""
    seen = [
        as_seen(data, split, each.channel) for split, each in zip(data.folds, learned.trained, strict=True)
    ]
    return data.with_folds([split for split, _ in seen]), [channel for _, channel in seen]
