"""A GLM with a fixed link is a convex problem, so it is solved and needs no Trainer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.special
import torch

from mlpws.core.arrays import Floats
from mlpws.models.channels.architecture import Architecture
from mlpws.models.networks.glm import Glm
from mlpws.models.outputs.basic import LOG_LIMIT, Gaussian
from mlpws.models.solvers.newton import Filters, Loss, Regression, Samples
from mlpws.models.solvers.solver import Losses, Solution, Solver
from mlpws.settings.models import GlmModel

_MOST_HESSIAN_VALUES = 4_000_000
_MOST_DESIGN_VALUES = 60_000_000
_LEAST_VARIANCE = 1e-8  # for a discrete response, which may have no noise at all
_FEWEST_SIGMAS = 2.0  # by which a noise that varies has to beat a constant one

_SQUARES = Loss(lambda mean, x: 0.5 * (x - mean) ** 2, lambda mean, x: mean - x, 1.0)
# Of squared residuals, for the logarithm of their scale. The curvature is its expected value.
_SCALE = Loss(
    lambda log_scale, squares: log_scale + 0.5 * squares * np.exp(-2 * log_scale),
    lambda log_scale, squares: 1 - squares * np.exp(-2 * log_scale),
    2.0,
)
_DISCRETE = {
    "poisson": Loss(
        lambda log_mean, x: np.exp(log_mean) - x * log_mean, lambda log_mean, x: np.exp(log_mean) - x, np.exp
    ),
    "bernoulli": Loss(
        lambda odds, x: np.logaddexp(0, odds) - x * odds,
        lambda odds, x: scipy.special.expit(odds) - x,
        lambda odds: scipy.special.expit(odds) * scipy.special.expit(-odds),
    ),
}


def is_solvable(architecture: Architecture) -> bool:
    """Mixtures and flows are not convex, and for many coupled cells the Hessians are too large."""
    model, outputs = architecture.model, architecture.response_size
    if not isinstance(model, GlmModel) or model.output not in ("gaussian", *_DISCRETE):
        return False
    return (
        _regressors(architecture) ** 2 * (outputs if model.output in _DISCRETE else 1) <= _MOST_HESSIAN_VALUES
    )


def _regressors(architecture: Architecture) -> int:
    model = architecture.model
    assert isinstance(model, GlmModel)
    of_stimulus = (model.stimulus_lags + model.traces) * architecture.stimulus_size * architecture.pieces
    return of_stimulus + (model.history_lags + model.traces) * (architecture.response_size + 1)


class GlmSolver(Solver):
    """Each step of Newton's method counts as an epoch."""

    @property
    def most_seconds(self) -> float:
        """The Hessians, and a factorisation for each penalty that is tried."""
        size = _regressors(self.architecture)
        return 0.15 + (3e-10 * self.parts[0].steps + 1e-8 * size) * size**2

    @torch.no_grad()
    def solve(self) -> Solution:
        channel, output = self.architecture.started(self.parts[0], self.seed), self.architecture.model.output
        assert isinstance(channel.network, Glm)
        network, linear = channel.network, channel.network.linear
        designs = (channel.design(trials, _MOST_DESIGN_VALUES) for trials in self.parts)
        parts, losses = [Samples(design, targets.astype(float)) for design, targets in designs], Losses()
        filters = [
            Filters.of(first, *shape) if kind < 2 else Filters.of(first, shape[0] * shape[1], 1)
            for kind, (first, shape) in enumerate(zip(network.firsts, network.shapes, strict=False))
            if all(shape)
        ]
        start = torch.vstack([linear.weight.T, linear.bias]).double().numpy()
        if isinstance(channel.output, Gaussian):
            path = _gaussian_steps(parts, filters, start, channel.output)
        else:
            path = _discrete_steps(parts, filters, start, _DISCRETE[output])
        for weights in path:
            raws = (torch.from_numpy(part.predictions(weights)) for part in parts)
            train_loss, val_loss = (
                -float(channel.log_prob(raw, torch.from_numpy(part.targets)).mean())
                for raw, part in zip(raws, parts, strict=True)
            )
            losses.append((len(losses) + 1, train_loss, val_loss))
        linear.weight.copy_(torch.from_numpy(weights[:-1].T))
        linear.bias.copy_(torch.from_numpy(weights[-1]))
        return Solution(channel.eval(), losses, val_loss if np.isfinite(val_loss) else np.inf)


def _discrete_steps(
    parts: Sequence[Samples], filters: list[Filters], weights: Floats, loss: Loss
) -> Iterator[Floats]:
    """Every cell is a problem of its own. They step together until the last is solved."""
    paths = [
        Regression(loss, *_with_targets(parts, [part.targets[:, [cell]] for part in parts]), filters).steps(
            weights[:, [cell]]
        )
        for cell in range(weights.shape[1])
    ]
    while steps := {cell: step for cell, path in enumerate(paths) if (step := next(path, None)) is not None}:
        weights[:, list(steps)] = np.hstack(list(steps.values()))
        yield weights


def _gaussian_steps(
    parts: Sequence[Samples], filters: list[Filters], weights: Floats, output: Gaussian
) -> Iterator[Floats]:
    """The mean by least squares. The noise's scale depends on the regressors only where that clearly pays."""
    size, train = output.dimension, parts[0]
    mean, log_scale = weights[:, :size], weights[:, size : 2 * size]

    def fit_mean(samples: Sequence[Samples]) -> tuple[list[Floats], float]:
        """The residuals, and how much larger they will be on new data (by generalised cross-validation)."""
        regression = Regression(_SQUARES, samples[0], samples[1], filters)
        *_, mean[:] = regression.steps(mean.copy())
        return [part.targets - part.predictions(mean) for part in parts], 1 / (1 - regression.share_fitted)

    def with_covariance(residuals: Floats) -> Floats:
        """The scale's constant and the shared factors, given how the scale varies."""
        log_scale[-1] = 0
        own, factors = _factor_analysis(residuals * np.exp(-train.predictions(log_scale)), output.rank)
        log_scale[-1], weights[-1, 2 * size :] = np.log(own), np.arcsinh(factors).ravel()
        return weights

    residuals, inflation = fit_mean(parts)
    yield with_covariance(inflation * residuals[0])

    squares = [each**2 + _LEAST_VARIANCE for each in residuals]
    constant = np.zeros_like(log_scale)
    constant[-1] = 0.5 * np.log(squares[0].mean(axis=0) * inflation**2)
    *_, varying = Regression(_SCALE, *_with_targets(parts, squares), filters).steps(constant)
    before, after = (
        _SCALE.value(parts[1].predictions(each).clip(-LOG_LIMIT, LOG_LIMIT), squares[1]).sum(axis=1)
        for each in (constant, varying)
    )
    if (before - after).sum() > _FEWEST_SIGMAS * (before - after).std() * len(after) ** 0.5:
        log_scale[:] = varying
        precisions = (np.exp(-2 * part.predictions(varying).clip(-LOG_LIMIT, LOG_LIMIT)) for part in parts)
        residuals, inflation = fit_mean(
            [
                replace(part, importance=each.mean(axis=1, keepdims=True))
                for part, each in zip(parts, precisions, strict=True)
            ]
        )
        yield with_covariance(inflation * residuals[0])


def _with_targets(parts: Sequence[Samples], targets: Sequence[Floats]) -> tuple[Samples, Samples]:
    return replace(parts[0], targets=targets[0]), replace(parts[1], targets=targets[1])


def _factor_analysis(residuals: Floats, rank: int) -> tuple[Floats, Floats]:
    """D and U of the likeliest covariance D (I + U U^T) D, with D diagonal and U of `rank` columns."""
    covariance = residuals.T @ residuals / len(residuals) + _LEAST_VARIANCE * np.eye(residuals.shape[1])
    total = own = np.sqrt(covariance.diagonal())
    factors = np.zeros((len(own), 0))
    for _ in range(200 if rank else 0):
        variances, directions = np.linalg.eigh(covariance / np.outer(own, own))
        factors = directions[:, -rank:] * np.sqrt((variances[-rank:] - 1).clip(min=0))
        own = (total / np.sqrt(1 + (factors**2).sum(axis=1))).clip(min=1e-3 * total)
    return own, factors
