"""The linear baseline: the rate that the coherence of stimulus and response implies.

For a Gaussian stimulus it is a lower bound, and the true rate if the system is linear with Gaussian noise. For
other stimuli it can overshoot.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, Integers, spread_indices, spread_of
from mlpws.core.curves import Spectrum
from mlpws.core.trials import Trials

_Transforms = NDArray[np.complexfloating[Any, Any]]

_MOST_COLUMNS = 32  # principal components of each signal
_MOST_VALUES = 2_000_000  # that are analysed; of more trials, only some are taken
_LONGEST_PIECE = 1024  # steps in one Fourier transform
_SHORTEST_PIECE = 4
_PIECES_A_COLUMN = 10  # that the spectra of so many columns need
_BLOCKS = 8  # of trials, each of which is left out in turn for the error
_SHUFFLES = 0.29, 0.41, 0.62  # shares of the trials by which the responses are rotated against their stimuli
_LINE_WIDTH = 17  # frequencies; over twice as many as the taper spreads a strong line over


class Baseline(NamedTuple):
    """The rate that the coherence implies, in bits a step."""

    rate: float
    stderr: float
    spectrum: Spectrum
    broadband_rate: float  # without narrow lines, such as a hum in both signals, which convey nothing


def linear_baseline(trials: Trials) -> Baseline | None:
    """Estimate the rate from the coherence, less the bias that shuffled trials show.

    The error is that of a jackknife over blocks of trials. Returns None if the trials are too few or too short.
    """
    most_trials = 4 * _BLOCKS + _MOST_VALUES // (trials.s[0].size + trials.x[0].size)
    trials = trials[spread_indices(len(trials), most_trials)]
    s = principal_components(trials.s)
    x = principal_components(trials.x)
    size = _piece_size(len(s), s.shape[1], s.shape[2] + x.shape[2])
    if size < _SHORTEST_PIECE or len(s) < 4 or not (s.shape[2] and x.shape[2]):
        return None
    stimuli = _transforms(s, size)
    responses = _transforms(x, size)
    blocks = np.array_split(np.arange(len(s)), min(_BLOCKS, len(s)))
    shuffled = [
        _densities(stimuli, np.roll(responses, round(len(s) * share), axis=0), blocks) for share in _SHUFFLES
    ]
    density = _densities(stimuli, responses, blocks) - np.mean(shuffled, axis=0)

    cycles = scipy.fft.rfftfreq(size)
    weights = np.where(cycles % 0.5, 2, 1)  # all but the lowest and the highest frequency stand for two
    rates = np.average(density, axis=1, weights=weights)
    without_lines = scipy.ndimage.median_filter(density[0], _LINE_WIDTH, mode="mirror")
    broadband = np.average(without_lines, weights=weights)
    stderr = float(rates[1:].std() * (len(blocks) - 1) ** 0.5)
    return Baseline(
        float(rates[0]), stderr, Spectrum(cycles, 2 * density[0]), float(min(broadband, rates[0]))
    )


def _piece_size(trials: int, steps: int, columns: int) -> int:
    """Return the longest size of a piece at which the trials hold enough pieces, if these overlap by half."""
    size = min(steps, _LONGEST_PIECE)
    while size >= _SHORTEST_PIECE and trials * (2 * steps // size - 1) < _PIECES_A_COLUMN * columns:
        size //= 2
    return size


def _densities(stimuli: _Transforms, responses: _Transforms, blocks: Sequence[Integers]) -> Floats:
    """Return the Gaussian information at each frequency, in bits a step, as `[row, frequency]`.

    The first row is that of all trials. Each further row leaves out one of the blocks.
    """
    both = np.concatenate([stimuli, responses], axis=2)
    columns, frequencies = both.shape[2:]
    pieces = (both[block].transpose(3, 2, 0, 1).reshape(frequencies, columns, -1) for block in blocks)
    parts = np.stack([each @ each.conj().mT for each in pieces])  # [block, frequency, column, column]
    spectra = parts.sum(axis=0) - np.concatenate([0 * parts[:1], parts])
    spectra += 1e-12 * np.abs(spectra).mean() * np.eye(columns)
    split = stimuli.shape[2]
    of_stimuli = np.linalg.slogdet(spectra[..., :split, :split])[1]
    of_responses = np.linalg.slogdet(spectra[..., split:, split:])[1]
    return np.asarray((of_stimuli + of_responses - np.linalg.slogdet(spectra)[1]) / (2 * np.log(2)))


def principal_components(values: Floats) -> Floats:
    """Return the strongest principal components of what differs between trials, each with unit variance."""
    if not values.size:
        return values
    varying = values - values.mean(axis=0)
    flat = (varying / spread_of(values, (0, 1))).reshape(-1, values.shape[2])
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    kept = (variances > 1e-9) & (np.arange(len(variances)) >= len(variances) - _MOST_COLUMNS)
    return np.asarray(flat @ axes[:, kept] / np.sqrt(variances[kept])).reshape(*values.shape[:2], -1)


def _transforms(values: Floats, size: int) -> _Transforms:
    """Return the Fourier transforms of tapered pieces that overlap by half, as `[trial, piece, column, frequency]`."""
    pieces = np.lib.stride_tricks.sliding_window_view(values, size, axis=1)[:, :: size // 2]
    return np.asarray(scipy.fft.rfft(pieces * np.hanning(size + 2)[1:-1]))
