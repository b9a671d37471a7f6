"""Flattening the spectra of signals, so that their correlations are sharp and chance is easy to judge."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from mlpws.core.arrays import Flags, Floats, standardised

_BANDS = 48  # of equal width, within which the power is averaged; the lowest frequencies get narrower ones
# A share of the mean power. Weaker frequencies hold leakage and rounding, and are not raised any further.
POWER_FLOOR = 1e-3
# Standard deviations at which a whitened signal is cut, so that no artefact decides a correlation.
HIGHEST_WHITE = 4.0


def flat_spectra(signals: Floats, size: int) -> NDArray[np.complexfloating[Any, Any]]:
    """Return the Fourier transforms of `[signal, time]` values, padded to `size`, each over its smoothed amplitude."""
    spectra = scipy.fft.rfft(signals.astype(np.float32), size)
    power = np.abs(spectra) ** 2
    count = spectra.shape[1]
    edges = np.unique(
        np.r_[np.linspace(0, count, _BANDS + 1), np.geomspace(min(16, count), count, 12)].astype(int)
    )
    edges = np.r_[0, edges[(edges >= 16) & (edges <= count - 8)], count]
    smooth = np.add.reduceat(power, edges[:-1], axis=1) / np.diff(edges).astype(np.float32)
    smooth += POWER_FLOOR * power.mean(axis=1, keepdims=True) + 1e-30
    return np.asarray(spectra / np.sqrt(smooth).repeat(np.diff(edges), axis=1))


def is_lopsided(values: Floats) -> Flags:
    """Return for each feature whether it is strongly skewed."""
    standard = standardised(values.reshape(-1, values.shape[-1]))
    cubes = standard**2 * standard  # far quicker than NumPy's power
    return np.asarray(np.abs(cubes.mean(axis=0)) > 1)
