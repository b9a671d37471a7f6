"""Tilting the law of the input's next value towards what the responses say of it.

The tilted law is the prior times exp(pull . v - |slopes @ v|^2 / 2), where v is the next value in standard units, after
any warp. It is returned as a law for the noise that drives the input. A process of the user's own is left to its prior.
"""

from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.models.laws.gaussian import NormalValue
from mlpws.models.laws.held import HeldValue
from mlpws.models.laws.levels import LevelValue
from mlpws.models.laws.protocol import NextValue
from mlpws.models.laws.shaped_value import ShapedValue
from mlpws.models.laws.warped import WarpedValue
from mlpws.smc.proposal import NoiseLaw, Widened

# The prior's share of a discrete proposal, so that a forecast that is sure and wrong cannot starve the right level.
_PRIOR_SHARE = 0.05


class Tilting:
    """Tilts the priors of one pass. `mean` and `std` give the standard units of the input."""

    def __init__(self, mean: Floats, std: Floats, widening: float) -> None:
        self._mean, self._std, self._widening = mean, std, widening
        # What the matrices of a normal prior were last worked out for. Most steps can use them again.
        self._key: tuple[bytes, bytes, bytes] | None = None

    def of(self, prior: NextValue, pull: Floats, slopes: Floats) -> NoiseLaw:
        """Return the noise's law that tilts this `prior` by a `[trial, particle, feature]` pull."""
        moves = np.ones(len(pull), bool)  # the trials that draw a new value at this step
        if isinstance(prior, HeldValue):
            if prior.fresh is None:
                return Widened(1.0)
            moves, prior = prior.begins, prior.fresh
        if isinstance(prior, WarpedValue):
            prior = prior.inner
        if isinstance(prior, ShapedValue) and prior.normal:  # which is about as good a guide as its own law
            prior = prior.normal
        if isinstance(prior, NormalValue):
            return self._normal(prior, pull, slopes, moves)
        if isinstance(prior, LevelValue):
            return self._levels(prior, pull, slopes, moves)
        return Widened(1.0)

    def _normal(self, prior: NormalValue, pull: Floats, slopes: Floats, moves: Flags) -> "ShiftedNoise":
        key = slopes.tobytes(), prior.root.tobytes(), moves.tobytes()
        if key != self._key:
            self._key = key
            self._matrices = self._normal_matrices(prior, slopes, moves)
        on_both, *shape = self._matrices
        both = np.concatenate([pull, prior.mean - self._mean], axis=2)
        return ShiftedNoise(kernels.twisting.affine(on_both, both, np.zeros(pull.shape)), *shape)

    def _normal_matrices(self, prior: NormalValue, slopes: Floats, moves: Flags) -> tuple[Floats, ...]:
        """Return the matrix from the pull and the prior's mean to the noise's centre, and its other three fields."""
        curvature = slopes.T @ slopes
        root = prior.root / self._std[:, None] * moves[:, None, None]
        strengths, axes = np.linalg.eigh(root.mT @ curvature @ root)
        variances = 1 / (1 + strengths.clip(min=0))
        # The forecast's errors are not normal, so the law is widened by as much as the forecast narrowed it.
        spreads = np.sqrt(variances * (1 + (self._widening**2 - 1) * (1 - variances)))
        covariance, spread, inverse = (
            axes * each[:, None] @ axes.mT for each in (variances, spreads, 1 / spreads)
        )
        on_pull = covariance @ root.mT
        on_both = np.concatenate([on_pull, -on_pull @ curvature / self._std], axis=2)
        return on_both, spread, inverse, np.log(spreads).sum(axis=1, keepdims=True)

    def _levels(self, prior: LevelValue, pull: Floats, slopes: Floats, moves: Flags) -> "TiltedLevels":
        """Tilt a discrete prior feature by feature, with the other features at their prior means."""
        chances = prior.chances
        levels = (prior.levels - self._mean[:, None]) / self._std[:, None]
        curvature = slopes.T @ slopes
        own = curvature.diagonal()
        pull = pull - np.einsum(
            "tpgl,gl,gf->tpf", chances, levels, curvature - np.diag(own), optimize=len(own) > 4
        )
        tilt = (pull[..., None] * levels - 0.5 * own[:, None] * levels**2) * moves[:, None, None, None]
        tilted = scipy.special.softmax(np.log(chances.clip(min=1e-300)) + tilt, axis=-1)
        mixed = (_PRIOR_SHARE * chances + (1 - _PRIOR_SHARE) * tilted) * (chances > 0)
        return TiltedLevels(chances, mixed / mixed.sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class ShiftedNoise:
    """A normal law for the noise: `centre + spread @ standard noise`."""

    centre: Floats  # [trial, particle, feature]
    spread: Floats  # [trial, feature, feature]
    inverse: Floats  # of the spread
    log_determinant: Floats  # of the spread

    def draw(self, noise: Floats) -> Floats:
        return kernels.twisting.affine(self.spread, noise, self.centre)

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        return np.einsum("tij,tj->ti", self.inverse, values - self.centre[np.arange(len(values)), particle])

    def log_ratio(self, values: Floats) -> Floats:
        noise = kernels.twisting.affine(self.inverse, values - self.centre, np.zeros(values.shape))
        return 0.5 * np.einsum("tpf,tpf->tp", noise - values, noise + values) + self.log_determinant


@dataclass(frozen=True)
class TiltedLevels:
    """A law for the noise of a discrete input, which gives its levels the `tilted` chances.

    Each level owns an interval of the noise's quantiles. This stretches those intervals to other widths.
    """

    prior: Floats  # [trial, particle, feature, level]
    tilted: Floats

    def draw(self, noise: Floats) -> Floats:
        return _stretched(noise, self.tilted, self.prior)[0]

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        own = np.arange(len(values)), particle
        return _stretched(values, self.prior[own], self.tilted[own])[0]

    def log_ratio(self, values: Floats) -> Floats:
        return -np.log(_stretched(values, self.prior, self.tilted)[1]).sum(axis=-1)


def _stretched(noise: Floats, old: Floats, new: Floats) -> tuple[Floats, Floats]:
    """Return the noise at the same place within its level, and the factor by which that level was stretched."""
    quantile = scipy.special.ndtr(noise)
    old_ends, new_ends = old.cumsum(axis=-1), new.cumsum(axis=-1)
    level = (quantile[..., None] > old_ends[..., :-1]).sum(axis=-1, keepdims=True)
    old_end, new_end, old_width, new_width = (
        np.take_along_axis(each, level, axis=-1)[..., 0] for each in (old_ends, new_ends, old, new)
    )
    # Only a recorded value can lie at a level that the prior never takes.
    factor = np.divide(new_width, old_width, out=np.ones(noise.shape), where=old_width > 0)
    return scipy.special.ndtri((new_end - (old_end - quantile) * factor).clip(1e-16, 1 - 1e-16)), factor
