"""A cheap proposal: the input's noise, regressed linearly on the response that it caused."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlpws.arrays import Floats, Integers
from mlpws.inputs.gaussian import NormalValue
from mlpws.inputs.protocol import NextValue, predictions
from mlpws.inputs.state_space import StateSpaceProcess
from mlpws.trials import Trials

_SAMPLES_A_WEIGHT = 10
_MOST_REGRESSOR_VALUES = 2_000_000
_LEAST_SPREAD = 1e-3


class Regression(NamedTuple):
    """The noise is about N(prior mean @ on_mean + (x_t, x_(t-1)) @ on_response + offset, spread^2)."""

    on_mean: Floats
    on_response: Floats
    offset: Floats
    spread: Floats


@dataclass(frozen=True)
class RegressedProposal:
    """It reads no future response, so every length of the curve stays a bound."""

    first: Regression  # a path's first value has a much wider prior than the others
    later: Regression

    @classmethod
    def fitted(cls, process: StateSpaceProcess, trials: Trials, widening: float) -> "RegressedProposal":
        trials = trials[: 1 + _MOST_REGRESSOR_VALUES // (trials.s[0].size + 2 * trials.x[0].size)]
        own, steps = np.zeros(len(trials), np.int64), []
        for t, (prior, values) in enumerate(predictions(process, trials.s)):
            assert isinstance(prior, NormalValue)
            noise = prior.noise_of(values[:, 0], own, values[:, 0])
            steps.append(np.hstack([noise, prior.mean[:, 0], _responses(trials.x, t)]))
        rows, features = np.vstack(steps), process.dimension
        parts = rows[: len(trials)], rows[len(trials) :]
        return cls(*(_regress(part[:, :features], part[:, features:], widening) for part in parts))

    def start(self, trials: Trials) -> "RegressedState":
        return RegressedState(self, trials.x, trials.warmup)


@dataclass
class RegressedState:
    proposal: RegressedProposal
    x: Floats
    time: int

    def next_noise(self, prior: NextValue) -> "ShiftedNoise":
        assert isinstance(prior, NormalValue)
        fit = self.proposal.later if self.time else self.proposal.first
        # Not BLAS, whose rounding would depend on the other trials of the block.
        centre = np.einsum("tpi,ij->tpj", prior.mean, fit.on_mean)
        centre += (np.einsum("ti,ij->tj", _responses(self.x, self.time), fit.on_response) + fit.offset)[
            :, None
        ]
        return ShiftedNoise(centre, fit.spread)

    def advance(self, values: Floats) -> None:
        self.time += 1

    def select(self, ancestors: Integers) -> None:
        """All that differs between particles is in the prior."""


@dataclass(frozen=True)
class ShiftedNoise:
    centre: Floats  # [trial, particle, feature]
    spread: Floats  # [feature]

    def draw(self, noise: Floats) -> Floats:
        return self.centre + self.spread * noise

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        return (values - self.centre[np.arange(len(values)), particle]) / self.spread

    def log_ratio(self, values: Floats) -> Floats:
        noise = (values - self.centre) / self.spread
        return 0.5 * np.einsum("tpf,tpf->tp", noise - values, noise + values) + np.log(self.spread).sum()


def _responses(x: Floats, t: int) -> Floats:
    return np.hstack([x[:, t], x[:, t - 1] if t else np.zeros_like(x[:, t])])


def _regress(noise: Floats, regressors: Floats, widening: float) -> Regression:
    """With too few samples to fit, the proposal is the widened prior."""
    (count, size), features = regressors.shape, noise.shape[1]
    weights, offset, spread = np.zeros((size, features)), np.zeros(features), np.ones(features)
    if count >= _SAMPLES_A_WEIGHT * (size + 1):
        mean, std = regressors.mean(axis=0), regressors.std(axis=0)
        scale = np.where(std > 1e-12 * np.abs(mean), std, np.inf)
        weights = np.linalg.lstsq((regressors - mean) / scale, noise, rcond=1e-6)[0] / scale[:, None]
        residuals = noise - regressors @ weights
        offset, spread = residuals.mean(axis=0), residuals.std(axis=0, ddof=size + 1).clip(min=_LEAST_SPREAD)
    return Regression(weights[:features], weights[features:], offset, widening * spread)
