"""Models of the response alone. They read its past and any covariates, and never the stimulus."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, spread_indices
from mlpws.core.parts import Part
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.channels.scored import step_scores
from mlpws.models.solvers.channels.cascade import Cascade
from mlpws.models.solvers.channels.feed_forward import FeedForwardSolver
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.terms import Basis
from mlpws.search.channels.recipe_fitting import architecture_for
from mlpws.search.channels.recipes import HIDDEN_UNITS
from mlpws.search.race import Candidate, select
from mlpws.settings.models import GlmModel, MlpModel, OutputName, Windowed

RESPONSE_NETWORK = Part("marginal.response_network", "A response whose past foretells it in a nonlinear way")

_LAGS = 24
_MOST_ROUNDS = 20  # of L-BFGS


class ResponseModel(NamedTuple):
    """R: the chance of each response, given its own past and the covariates."""

    architecture: Architecture
    channel: LearnedChannel  # whose only input is the covariates
    linear: SolvedCascade  # on which any hidden layers stand

    def step_scores(self, trials: Trials) -> Floats:
        """Return ln R at each scored step, `[trial, time]`."""
        return step_scores(self.channel, blind(trials))


def response_model(split: Split, like: Architecture, seed: int, tries_network: bool = True) -> ResponseModel:
    """Race a GLM against a network.

    Both have the output of the channel `like`, so that their likelihoods compare with its own. The responses in
    `split` are as that channel views them.
    """
    train, validation = (
        blind(part[spread_indices(len(part), 2 + POLICY.race_values // part.x[0].size)])
        for part in split.parts[:2]
    )

    def glm() -> ResponseModel:
        *_, solved = islice(_cascade(train, like).slices(), 2)
        return ResponseModel(solved.shortest, solved.channel(solved.shortest), solved)

    def layers(leader: ResponseModel) -> Iterator[Candidate[ResponseModel]]:
        base = leader.linear
        reach = base.architecture.model.model_dump(include={"stimulus_lags", "history_lags", "traces"})
        architecture = base.architecture.with_network(MlpModel(**reach, hidden_size=HIDDEN_UNITS))
        least = POLICY.luck / validation.steps
        solver = FeedForwardSolver(
            "response alone", architecture, (train, validation), seed, _MOST_ROUNDS, (), base, wanted=least
        )
        yield Candidate.of(
            "network", 1, lambda: ResponseModel(architecture, solver.solve().channel, base), RESPONSE_NETWORK
        )

    return select(
        [Candidate.of("GLM", 0, glm)],
        lambda model: step_scores(model.channel, validation),
        moves=[layers] if tries_network else [],
    ).winner


def blind(trials: Trials) -> Trials:
    """Put the covariates in the place of the stimulus.

    Where they are read ahead, the warm-up grows to hold their first values too, beside a response at its median.
    """
    if trials.ahead is None:
        return replace(trials, s=trials.covariates, z=None)
    whole = trials.whole_covariates
    added = whole.shape[1] - trials.x.shape[1]
    clock = np.pad(trials.covariates[..., whole.shape[2] :], ((0, 0), (added, 0), (0, 0)), "edge")
    median = np.quantile(trials.x, 0.5, axis=(0, 1), method="lower")
    x = np.concatenate([np.tile(median, (len(trials), added, 1)), trials.x], axis=1)
    s = np.concatenate([whole, clock], axis=2)
    return Trials(s, x, trials.groups, trials.warmup + added, driving=trials.driving)


def _cascade(train: Trials, like: Architecture) -> Cascade:
    """Set up a GLM that reaches at least as far into the response's past as the channel `like`."""
    # A cascade is fitted column by column, so it has no joint outputs.
    normal: tuple[OutputName, ...] = ("gaussian",)
    outputs = normal * like.response_size if like.has_joint_output else like.outputs
    lags = max(min(_LAGS, train.steps // 16, train.x.shape[1] - 1), 1)
    traces = max((train.warmup or train.length // 2).bit_length() - 2, 0)
    traces = max(traces, like.model.traces) if isinstance(like.model, Windowed) else traces
    model = GlmModel(
        stimulus_lags=min(lags + train.lead, train.x.shape[1]) if train.s.size else 1,
        history_lags=lags,
        traces=traces,
    )
    sums = like.sums or (min(like.response_size, 3) if like.response_size > 1 else 0)
    architecture = architecture_for(model, outputs, train, sums=sums)
    basis = Basis.of(model.stimulus_lags, traces, POLICY.columns // max(train.s.shape[2], 1))
    return Cascade(architecture, basis, train, train.x[..., :0])
