"""The rate of information, divided among the frequencies of the stimulus.

A linear channel with normal noise conveys log2(1 + SNR(f)) bits a cycle of a normal stimulus, and that SNR is the
spectrum of the outputs of its Fisher root. Any other channel gets the same form, with its SNR multiplied by the one
number that makes the area equal its rate. So the shape is that of the linear channel with the same sensitivity.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.optimize

from mlpws.core.arrays import Floats
from mlpws.core.encoding import Density
from mlpws.problems.series.encoding.folds import Fold, over_folds
from mlpws.problems.series.encoding.sensitivity import outputs_of

_PIECE_MEMORIES = 6  # the length of a Fourier transform, in memories of the channel or of the stimulus
_FEWEST_FREQUENCIES = 129
_NEGLIGIBLE_ROW = 1e-5  # of the variance of all outputs
_WIDEST_SCALE = 60.0  # nats, either way, within which the SNR's multiplier is looked for

NO_DENSITY = Density(np.zeros(0), np.zeros(0), np.zeros(0))


def density_of(folds: Sequence[Fold], roots: Sequence[Floats], rate: float, hold: float) -> Density:
    """Divide a `rate`, in bits a step, among the frequencies. A frame of the stimulus lasts `hold` steps."""
    memory = max(*(root.shape[1] for root in roots), *(fold.timing.persistence for fold in folds))
    size = _PIECE_MEMORIES * memory
    cycles = np.linspace(
        0, 0.5 / hold, max(_FEWEST_FREQUENCIES, min(size, folds[0].probed.s.shape[1]) // 2 + 1)
    )
    ratios = [
        _within_frames(*_ratios(fold, root, size), cycles, hold)
        for fold, root in zip(folds, roots, strict=True)
    ]

    def densities(log_scale: float) -> Floats:
        return np.array([np.log2(1 + math.exp(log_scale) * each).sum(axis=1) for each in ratios])

    def excess(log_scale: float) -> float:
        return float(np.trapezoid(densities(log_scale).mean(axis=0), cycles)) - rate

    if not excess(-_WIDEST_SCALE) < 0 < excess(_WIDEST_SCALE):
        return NO_DENSITY
    return Density(
        cycles, *over_folds(densities(scipy.optimize.brentq(excess, -_WIDEST_SCALE, _WIDEST_SCALE)))
    )


def _ratios(fold: Fold, root: Floats, size: int) -> tuple[Floats, Floats]:
    """Return frequencies, and the `[frequency, mode]` ratios of signal to noise, from pieces of about this `size`."""
    outputs = outputs_of(root, fold.seen.s)
    if fold.seen.z is not None:  # a clock conveys nothing
        clock = fold.seen.z[:, -outputs.shape[1] :].reshape(outputs[..., 0].size, -1)
        flat = outputs.reshape(len(clock), -1)
        outputs = (flat - clock @ np.linalg.lstsq(clock, flat)[0]).reshape(outputs.shape)
    variances = outputs.var(axis=(0, 1))
    outputs = outputs[..., variances >= _NEGLIGIBLE_ROW * variances.sum()]

    size = min(size, outputs.shape[1])
    taper = np.hanning(size + 2)[1:-1]
    pieces = np.lib.stride_tricks.sliding_window_view(outputs, size, axis=1)[:, :: max(size // 2, 1)]
    transforms = (
        scipy.fft.rfft(pieces * taper, 2 * size).transpose(3, 2, 0, 1).reshape(size + 1, len(outputs.T), -1)
    )
    spectra = transforms @ transforms.conj().mT / (transforms.shape[2] * (taper @ taper))
    ratios = np.linalg.eigvalsh(spectra)[:, ::-1].clip(min=0)
    # There are no more modes than features. Further ones come from the finite length of a piece.
    modes = min(root.shape[2], ratios.shape[1])
    return scipy.fft.rfftfreq(2 * size), np.add.reduceat(ratios, np.arange(modes), axis=1)


def _within_frames(known: Floats, ratios: Floats, cycles: Floats, hold: float) -> Floats:
    """Return the ratios at these `cycles`. Above half the rate of its frames, a stimulus only repeats what is below."""
    images = np.abs(cycles + np.arange(-math.ceil(hold), math.ceil(hold) + 1)[:, None] / hold)
    # The highest frequency is its own mirror image, and would otherwise count twice.
    weights = np.where(np.isclose(images, 0.5), 0.5, images < 0.5)
    return np.stack([(weights * np.interp(images, known, each)).sum(axis=0) for each in ratios.T], axis=1)
