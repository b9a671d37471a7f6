"""The power spectrum of a law or of recorded paths. Densities are two-sided, and frequencies in cycles a frame."""

import numpy as np
import scipy  # which loads its slow `signal` only on use

from mlpws.core.arrays import Floats
from mlpws.models.laws.protocol import InputProcess, sample_paths
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import WarpedProcess

_SAMPLE = 128, 1024  # paths and their length, from which a spectrum without a formula is measured
_LONGEST_PIECE = 256  # of one Fourier transform


def gaussian_part(process: InputProcess) -> StateSpaceProcess | None:
    """Return a Gaussian law itself, the Gaussian law of which another is a rising map, or else None."""
    inner = process.inner if isinstance(process, WarpedProcess) else process
    return inner if isinstance(inner, StateSpaceProcess) else None


def through_warp_of(model: InputProcess, gaussian: StateSpaceProcess) -> InputProcess:
    """Return a Gaussian law, played through the same rising map as the `model` if that has one."""
    return WarpedProcess(gaussian, model.warp) if isinstance(model, WarpedProcess) else gaussian


def density_of(process: InputProcess, cycles: Floats) -> Floats:
    """Return the power density of a law's first feature. That of a warped Gaussian law is taken before the warp."""
    if gaussian := gaussian_part(process):
        return gaussian.spectrum(cycles)
    paths = sample_paths(process, *_SAMPLE, np.random.default_rng(0))
    return measured_density(paths, np.abs(cycles - cycles.round()))[0]


def measured_density(paths: Floats, cycles: Floats) -> Floats:
    """Measure the `[feature, frequency]` power density of `[trial, time, feature]` paths, by Welch's method."""
    size = min(paths.shape[1], _LONGEST_PIECE)
    centred = (paths - paths.mean(axis=(0, 1))).transpose(2, 0, 1)
    known, densities = scipy.signal.welch(centred, nperseg=size, detrend=False, return_onesided=False)
    half = np.s_[: size // 2 + 1]
    return np.array([np.interp(cycles, np.abs(known[half]), each[half]) for each in densities.mean(axis=1)])
