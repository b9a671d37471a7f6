"""Fitting a GLM that the user named, and the linear part of a named MLP.

Such a GLM is a cascade without drives, so it has the same solver and the same priors as the GLMs of a race. It differs
in what it reads: each column also reads averages of the other columns' pasts, and the noise may follow the regressors.
"""

from dataclasses import replace

import numpy as np
import torch

from mlpws.core.arrays import Floats, spread_indices
from mlpws.core.trials import Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.channels.scored import step_scores
from mlpws.models.outputs.basic import LOG_LIMIT
from mlpws.models.solvers.channels.cascade import Cascade
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.solver import Solution, Solver
from mlpws.models.solvers.channels.starts import Guess
from mlpws.models.solvers.channels.terms import Basis, tents
from mlpws.models.solvers.comparison import simplest_adequate
from mlpws.settings.models import GlmModel, OutputName, Windowed

# Weights of one column. Each step inverts their curvature, at a cost that grows with the cube.
_MOST_WEIGHTS = 2500
# Terms that a column reads of all the columns' pasts. Every column pays for their square.
_MOST_CROSS_TERMS = 160
# Numbers in the curvatures of all columns together, which take 16 bytes each with their inverses.
_MOST_CURVATURE_VALUES = 40_000_000
# The same two limits for the second fit, with a noise that varies. They are lower, since it seldom wins.
_MOST_VARYING_WEIGHTS = 800
_MOST_VARYING_CURVATURE_VALUES = 4_000_000
# Standard errors by which a noise that varies has to beat a constant one, which may have an exact marginal.
_FEWEST_SIGMAS = 2.0
# Effective weights a sample. Near 1 the widening of the noise would grow without bound.
_MOST_FITTED_SHARE = 0.75
# Values of the response, which are plenty to find the constants of an output.
_MOST_RESIDUALS = 2_000_000
# Of a residual in standard units. It keeps the covariance regular where a discrete response has no noise at all.
_LEAST_VARIANCE = 1e-8
_FACTOR_ROUNDS = 200  # of the factor analysis, which converges slowly but costs little


class GlmSolver(Solver):
    """The solver of a named GLM. Its whole fit counts as one epoch."""

    @property
    def most_seconds(self) -> float:
        weights = _weights_a_column(self.architecture)
        a_column = (3e-10 * min(self.parts[0].steps, 25 * weights) + 1e-9 * weights) * weights**2
        return 0.15 + 3e-6 * self.parts[0].x.size + self.architecture.response_size * a_column

    def solve(self) -> Solution:
        channel = fit_glm(self.architecture, *self.parts).channel(self.architecture)
        train_loss, val_loss = (-float(step_scores(channel, part).mean()) for part in self.parts)
        return Solution(channel, [(1, train_loss, val_loss)], val_loss if np.isfinite(val_loss) else np.inf)


def fit_glm(architecture: Architecture, train: Trials, validation: Trials) -> SolvedCascade:
    """Fit the GLM that has the lags, the traces and the output of `architecture`, which may be an MLP's."""
    problem = _cascade(architecture, train)
    solved = _solved(problem)
    solved = _with_varying_noise(problem, solved, validation) or solved
    return _with_output_of(architecture, solved, train)


def is_small_enough(architecture: Architecture) -> bool:
    """Tell whether the curvatures of a GLM or an MLP are small enough to hold and to invert."""
    weights = _weights_a_column(architecture)
    return weights <= _MOST_WEIGHTS and architecture.response_size * weights**2 <= _MOST_CURVATURE_VALUES


def _cascade(architecture: Architecture, train: Trials) -> Cascade:
    """Set up the problem. An output that ties its columns together is replaced by independent Gaussians."""
    glm = _glm_of(architecture)
    if glm.model.rank or glm.has_joint_output:
        gaussian: tuple[OutputName, ...] = ("gaussian",)
        glm.build()  # which refuses a rank that the output cannot have
        glm = glm.with_outputs(gaussian * glm.response_size)
        glm = glm.model_copy(update={"model": glm.model.model_copy(update={"rank": 0})})
    return Cascade(glm, _basis(glm), train, train.s[..., :0], cross_shapes=_cross_shapes(glm))


def _solved(problem: Cascade) -> SolvedCascade:
    """Fit until it settles, and widen normal noise to what it will be on new data.

    Where weights are many and samples few, the training residuals are much too small. The factor is that of
    generalised cross-validation.
    """
    *_, solved = problem.slices()
    if set(problem.architecture.outputs) != {"gaussian"}:
        return solved
    bias = solved.bias.copy()
    bias[problem.architecture.response_size :] += np.log(_widening(solved))
    return replace(solved, bias=bias)


def _widening(solved: SolvedCascade) -> Floats:
    """Return how many times larger each column's residuals will be on new data than in training."""
    return 1 / (1 - solved.fitted_shares.clip(max=_MOST_FITTED_SHARE))


def _glm_of(architecture: Architecture) -> Architecture:
    model = _windowed(architecture)
    return architecture.with_network(
        GlmModel(stimulus_lags=model.stimulus_lags, history_lags=model.history_lags, traces=model.traces)
    )


def _windowed(architecture: Architecture) -> Windowed:
    assert isinstance(architecture.model, Windowed)
    return architecture.model


def _basis(architecture: Architecture) -> Basis:
    """Return the shapes of the stimulus's filters: every lag, unless there is only room for averages of them."""
    model = _windowed(architecture)
    room = _MOST_WEIGHTS - _history_terms(architecture)
    return Basis.of(model.stimulus_lags, model.traces, room // max(architecture.stimulus_size, 1))


def _cross_shapes(architecture: Architecture) -> int:
    """Count the tents and traces of each column that the others read: all, or of many columns the newest."""
    model, columns = _windowed(architecture), architecture.response_size
    if columns == 1:
        return 0
    return min(len(tents(model.history_lags)) + model.traces, max(_MOST_CROSS_TERMS // columns, 1))


def _history_terms(architecture: Architecture) -> int:
    """Count what a column reads of its own past, of the flag of the first step, and of the other columns."""
    model = _windowed(architecture)
    return 2 * (model.history_lags + model.traces) + architecture.response_size * _cross_shapes(architecture)


def _weights_a_column(architecture: Architecture) -> int:
    return architecture.stimulus_size * len(_basis(architecture).blocks) + _history_terms(architecture)


def _with_varying_noise(
    problem: Cascade, constant: SolvedCascade, validation: Trials
) -> SolvedCascade | None:
    """Fit again, with the scale and the shape of the noise following the regressors too.

    Returns None if that is too costly, or does not predict the validation trials clearly better.
    """
    architecture, train = problem.architecture, problem.trials
    channel = constant.channel(architecture)
    noise_parameters = np.bincount(channel.output.owners).max() - 1  # of one column
    if not noise_parameters:
        return None
    weights = _weights_a_column(architecture)
    weights += noise_parameters * (weights - architecture.response_size * problem.cross_shapes)
    if (
        weights > _MOST_VARYING_WEIGHTS
        or architecture.response_size * weights**2 > _MOST_VARYING_CURVATURE_VALUES
    ):
        return None
    guess = Guess(channel.raw_parameters(train.s, train.x), channel.target_scaling)
    varying = _solved(replace(problem, guess=guess, noise_varies=True))
    scores = [step_scores(each, validation) for each in (channel, varying.channel(architecture))]
    return varying if simplest_adequate(scores, _FEWEST_SIGMAS) == 1 else None


def _with_output_of(architecture: Architecture, solved: SolvedCascade, train: Trials) -> SolvedCascade:
    """Turn a fit of independent Gaussians back into one with the output of `architecture`, if they stood in for it.

    The further parameters are constants, which the residuals give.
    """
    glm, size = _glm_of(architecture), architecture.response_size
    if not (glm.model.rank or glm.has_joint_output):
        return solved
    residuals, scales = _residuals(solved.channel(solved.architecture), train)
    residuals *= _widening(solved)
    if glm.model.rank:
        own, factors = _factor_analysis(residuals / scales, glm.model.rank)
        bias = np.r_[solved.bias[:size], solved.bias[size:] + np.log(own), np.arcsinh(factors).ravel()]
        kept = 2 * size
    else:
        bias = glm.build().output.initial_parameters(torch.from_numpy(residuals)).double().numpy()
        bias[:size] += solved.bias[:size]
        kept = size

    def padded(weights: Floats) -> Floats:
        return np.concatenate([weights[:kept], np.zeros((len(bias) - kept, *weights.shape[1:]))])

    return replace(
        solved,
        architecture=glm,
        filters=padded(solved.filters),
        filter_offsets=padded(solved.filter_offsets),
        on_history=padded(solved.on_history),
        bias=bias,
    )


def _residuals(channel: LearnedChannel, trials: Trials) -> tuple[Floats, Floats]:
    """Return the `[sample, column]` residuals of a channel of independent Gaussians, and the scales that it expects."""
    trials = trials[spread_indices(len(trials), 1 + _MOST_RESIDUALS // trials.x[0].size)]
    size = trials.x.shape[2]
    raw = channel.raw_parameters(trials.s, trials.x)[:, trials.warmup :].reshape(-1, 2 * size).astype(float)
    targets = channel.target_scaling(trials.x[:, trials.warmup :]).flatten(0, 1).numpy()
    return targets - raw[:, :size], np.exp(raw[:, size:].clip(-LOG_LIMIT, LOG_LIMIT))


def _factor_analysis(residuals: Floats, rank: int) -> tuple[Floats, Floats]:
    """Return D and U of the likeliest covariance D (I + U U^T) D, with D diagonal and U of `rank` columns."""
    covariance = residuals.T @ residuals / len(residuals) + _LEAST_VARIANCE * np.eye(residuals.shape[1])
    total = own = np.sqrt(covariance.diagonal())
    for _ in range(_FACTOR_ROUNDS):
        variances, directions = np.linalg.eigh(covariance / np.outer(own, own))
        factors = directions[:, -rank:] * np.sqrt((variances[-rank:] - 1).clip(min=0))
        own = (total / np.sqrt(1 + (factors**2).sum(axis=1))).clip(min=1e-3 * total)
    return own, factors
