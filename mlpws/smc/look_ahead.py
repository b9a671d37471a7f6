"""A learned guess of how well each particle of a model with hidden variables will explain what is observed next.

In a long cascade, a change at the top reaches the response only later, and by then resampling has lost most particles
that made it. The best guess is the probability of the coming observations given the particle. Here its logarithm is a
quadratic in the particle's deviation from the mean of all. A small network gives the coefficients, from that mean and
from the coming samples. `problems/mechanisms/looking_ahead.py` trains it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.digests import digest
from mlpws.smc.hidden import Guess, Particles

CURVED_DIRECTIONS = 2  # of the quadratic
_HORIZON = 1 / 8  # the share of a trial that the windows span at least
_CAUTION = 0.1  # the share of the particles that are resampled as if there were no guess, which may be wrong


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a guess is made from."""

    unknown: Integers  # the places of the variables in which particles differ
    cuts: Integers  # samples that no guess looks across; the last is the end of the trial

    def coming(self, known: Floats, places: Floats) -> Floats:
        """Describe what follows each stop, as `[trial, stop, feature]`. The stops lie at `places` among the samples.

        `known` are the observed variables from time zero on. The features are their present values, their mean changes
        over windows that double in length, and how many of the windows lie before the next cut.
        """
        now = np.floor(places + 1e-9).astype(int)
        cut = self.cuts[self.cuts.searchsorted(places - 1e-9)]
        doublings = max(math.ceil(math.log2(_HORIZON * self.cuts[-1])), 0)
        edges = np.r_[0, 2 ** np.arange(doublings + 1)]
        ends = np.minimum(now[:, None] + edges, cut[:, None])
        lengths = np.diff(ends)[..., None]
        changes = np.diff(known.cumsum(axis=1)[:, ends], axis=2) / lengths.clip(min=1) - known[:, now, None]
        reach = np.broadcast_to(
            (lengths[..., 0] / np.diff(edges)).sum(axis=1)[:, None], (len(known), len(now), 1)
        )
        return np.concatenate(
            [known[:, now], (changes * (lengths > 0)).reshape(*reach.shape[:2], -1), reach], axis=2
        )

    def is_blind(self, places: Floats) -> Flags:
        """Mark the stops that lie at a cut, and so have nothing to look at."""
        return np.asarray(np.isclose(places[:, None], self.cuts, rtol=0, atol=1e-9).any(axis=1))

    def described(self, particles: Particles, coming: Floats) -> tuple[Floats, Floats]:
        """Return the network's `[trial, feature]` input, and the particles' deviations from their weighted mean."""
        weights = np.exp(particles.log_weights)
        states = np.nan_to_num(particles.states[:, :, self.unknown], posinf=0, neginf=0)
        means = (weights[:, None] @ states)[:, 0] / weights.sum(axis=1, keepdims=True)
        return np.hstack([coming, means]), states - means[:, None]


class Weights(NamedTuple):
    """A network with one hidden layer, beside a linear path. As arrays, or as tensors while it is trained."""

    inward: Any
    inner_bias: Any
    outward: Any
    direct: Any
    bias: Any


def log_guesses(weights: Weights, features: Any, deviations: Any) -> Any:
    """Return the `[trial, particle]` logarithms of the guess, up to a constant in each trial.

    Each trial has products of its own, so that its digits do not depend on the others.
    """
    features = features[:, None]
    inner = features @ weights.inward + weights.inner_bias
    coefficients = (inner / (1 + abs(inner))) @ weights.outward + features @ weights.direct + weights.bias
    projections = coefficients.reshape(len(features), 1 + CURVED_DIRECTIONS, -1) @ deviations.swapaxes(1, 2)
    return projections[:, 0] - (projections[:, 1:] ** 2).sum(1) / 2


@dataclass(frozen=True, eq=False)
class LookAhead:
    """A trained guess for one filter."""

    outlook: Outlook
    centre: Floats  # of the network's inputs
    whitening: Floats  # of the same
    spreads: Floats  # the usual size of the particles' deviations
    weights: Weights

    def digest(self) -> str:
        return digest(self.outlook.cuts, *self.weights)

    def guess(self, known: Floats, places: Floats) -> Guess:
        """Return the guess for a block of trials, from their `known` variables and the `places` of the stops."""
        coming, is_blind = self.outlook.coming(known, places), self.outlook.is_blind(places)

        def guess(stop: int, particles: Particles) -> Floats | None:
            if is_blind[stop]:
                return None
            features, deviations = self.outlook.described(particles, coming[:, stop])
            features = ((features - self.centre)[:, None] @ self.whitening)[:, 0]
            logs = log_guesses(self.weights, features, deviations / self.spreads)
            guesses = np.exp(logs - logs.max(axis=1, keepdims=True))
            weights = np.exp(particles.log_weights)
            means = np.maximum((weights * guesses).sum(axis=1) / weights.sum(axis=1), 1e-100)
            return np.asarray(np.log(_CAUTION + (1 - _CAUTION) * guesses / means[:, None]))

        return guess
