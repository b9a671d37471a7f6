"""Gaussian inputs of one mean and variance, whose spectrum is free.

A *shape* is a power density at the frequencies `CYCLES`, scaled to a mean of 1. White noise has the shape 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import scipy.optimize

from mlpws.core.arrays import Floats
from mlpws.models.laws.lattice import from_spectrum
from mlpws.models.laws.power import through_warp_of
from mlpws.models.laws.protocol import InputProcess

CYCLES = np.linspace(0, 0.5, 513)
# Of the autoregression that plays a shape. Every particle carries so many values.
_ORDER = 64
# The share of the power that keeps the experiment's shape. Wholly empty bands would need a far higher order.
_KEPT_SHARE = 0.005
# Frequencies over which the edges of a band are softened. An autoregression ripples at a sharp one, which costs 1%.
_SOFTENING = 3.0


@dataclass(frozen=True)
class FreeSpectrum:
    """The inputs of one feature that have this mean and standard deviation, and any shape under a `ceiling`."""

    experiment: InputProcess
    mean: float
    std: float
    hold: float  # steps a frame
    own_shape: Floats  # the experiment's
    ceiling: Floats  # whose mean is well above 1

    def process_at(self, shape: Floats) -> InputProcess:
        """Return the autoregression that comes nearest to a shape, played as the experiment's input is."""
        density = (1 - _KEPT_SHARE) * shape + _KEPT_SHARE * self.own_shape
        density = scipy.ndimage.gaussian_filter1d(np.sqrt(density), _SOFTENING, mode="mirror") ** 2
        process = from_spectrum(lambda cycles: np.interp(cycles, CYCLES, density), self.std, _ORDER)
        return through_warp_of(self.experiment, process.rescaled(1.0, self.mean))

    def water_filled(self, gains: Floats) -> Floats:
        """Return the best shape for a linear Gaussian channel, whose signal-to-noise ratio is `gains` times it."""
        depths = 1 / gains.clip(min=1e-6 * max(gains.max(), 1))
        return self._at_full_power(lambda level: level - (depths - depths.min()))

    def scaled(self, density: Floats) -> Floats:
        """Return the shape that is proportional to a density wherever the ceiling allows."""
        return self._at_full_power(lambda factor: factor * density.clip(min=1e-12 * density.max()))

    def _at_full_power(self, density_at: Callable[[float], Floats]) -> Floats:
        """Raise a density that grows with its positive argument, until it has all the power."""

        def shape(log_argument: float) -> Floats:
            return density_at(np.exp(log_argument)).clip(0, self.ceiling)

        return shape(scipy.optimize.brentq(lambda each: shape(each).mean() - 1, -100, 100))
