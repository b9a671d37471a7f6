"""What races among replays: the residuals of an expectation, and a hidden chain that is fitted to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from mlpws.core.arrays import Floats, spread_of, standardised
from mlpws.models.laws.replay import Expectation, as_readings
from mlpws.models.solvers.laws.hidden_chain import HiddenChain
from mlpws.models.solvers.regression import lagged

# The surroundings of a place fade over so many steps. With less of the past, noise confuses the places of a word.
_PAST, _FUTURE = 10, 2
_SHAPING_FEATURES = 4  # principal components, by which surroundings are compared


@dataclass(frozen=True, eq=False)
class Residuals:
    """What one expectation leaves of the stimulus. Wherever there are two, they are for training and validation."""

    name: str
    expectation: Expectation
    values: list[Floats]  # [trial, time, feature]
    stimulus: Floats  # for training
    fit_again: Callable[[Floats, Floats], Expectation] | None = None  # to other paths and their cues

    @cached_property
    def whitener(self) -> Floats:
        """The map that makes the residuals' features uncorrelated, the largest component first."""
        flat = self.values[0].reshape(-1, self.values[0].shape[2])
        std = spread_of(flat)
        variances, axes = np.linalg.eigh((flat / std).T @ (flat / std) / len(flat))
        return np.asarray((axes / std[:, None] / np.sqrt(variances.clip(min=1e-9)))[:, ::-1])

    @cached_property
    def readings(self) -> list[Floats]:
        return [as_readings(each, self.whitener) for each in self.values]

    @cached_property
    def surroundings(self) -> Floats:
        """What lies around each place, `[time * trial, coordinate]`, by which places are first sorted into states."""
        values = standardised(self.values[0], (0, 1))
        if self.expectation.order:
            loudness = scipy.ndimage.uniform_filter1d(np.abs(values).mean(axis=2, keepdims=True), 9, axis=1)
            recent = lagged(_leading(self.stimulus), 3, is_padded=True)[:, :, 1:]
            parts = [_leading(values), standardised(loudness, (0, 1)), recent.reshape(*values.shape[:2], -1)]
            points = np.concatenate(parts, axis=2)
        else:
            lags = np.arange(-2 * _FUTURE, 2 * _PAST + 1)
            weights = np.exp(np.where(lags < 0, lags / _FUTURE, -lags / _PAST))
            padded = np.pad(_leading(values), ((0, 0), (2 * _PAST, 2 * _FUTURE), (0, 0)), "edge")
            points = lagged(padded, len(lags)) * weights[:, None]
        return points.swapaxes(0, 1).reshape(values[..., 0].size, -1).astype(np.float32)


@dataclass
class ChainFit:
    """A hidden chain, fitted to what one expectation leaves of the stimulus."""

    residuals: Residuals
    states: int  # that were asked for
    chain: HiddenChain
    promise: float = 0.0  # what further rounds may gain, in nats a frame

    @cached_property
    def log_densities(self) -> Floats:
        """The log density of each frame of the validation stimulus, `[time, trial]`."""
        of_readings = self.chain.forward(self.residuals.readings[1]).log_densities
        return np.asarray(of_readings + np.linalg.slogdet(self.residuals.whitener)[1], float)


class PlainFit(NamedTuple):
    """A law that only sets the mark, and is never replayed."""

    log_densities: Floats  # as those of a `ChainFit`


Fit = ChainFit | PlainFit


def _leading(values: Floats) -> Floats:
    """Return the leading principal components of `[trial, time, feature]` values, the first of variance one."""
    flat = standardised(values.reshape(-1, values.shape[2]))
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    components = flat @ axes[:, -_SHAPING_FEATURES:] / np.sqrt(variances[-1] + 1e-12)
    return components.reshape(*values.shape[:2], -1)
