"""The linear baseline: the rate that the coherence of stimulus and response implies.

For a Gaussian stimulus it is a lower bound, and the true rate if the system is linear with Gaussian noise. For
other stimuli it can overshoot.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from mlpws.core.arrays import Floats, spread_indices
from mlpws.core.curves import Spectrum
from mlpws.core.trials import Trials

_MOST_COLUMNS, _MOST_VALUES, _LONGEST_PIECE, _SHORTEST_PIECE = 32, 2_000_000, 1024, 4
_PIECES_A_COLUMN, _BLOCKS = 10, 8
_LINE_WIDTH = 17  # frequencies; over twice as many as the taper spreads a strong line over


class Baseline(NamedTuple):
    """In bits a step."""

    rate: float
    stderr: float
    spectrum: Spectrum
    broadband_rate: float  # without narrow lines, such as a hum in both signals, which convey nothing


def linear_baseline(trials: Trials) -> Baseline | None:
    """Less the bias, which shuffled trials show. None if the trials are too few or too short."""
    trials = trials[
        spread_indices(len(trials), 4 * _BLOCKS + _MOST_VALUES // (trials.s[0].size + trials.x[0].size))
    ]
    s, x = (principal_components(each) for each in (trials.s, trials.x))
    span, wanted = s.shape[1], _PIECES_A_COLUMN * (s.shape[2] + x.shape[2])
    size = min(span, _LONGEST_PIECE)
    while size >= _SHORTEST_PIECE and len(s) * (2 * span // size - 1) < wanted:
        size //= 2
    if size < _SHORTEST_PIECE or len(s) < 4 or not (s.shape[2] and x.shape[2]):
        return None
    stimuli, responses = _transforms(s, size), _transforms(x, size)
    blocks = np.array_split(np.arange(len(s)), min(_BLOCKS, len(s)))

    def densities(offset: int) -> Floats:
        """`[0 or 1 + the block that is left out, frequency]`."""
        both = np.concatenate([stimuli, np.roll(responses, offset, axis=0)], axis=2)
        pieces = (both[block].transpose(3, 2, 0, 1).reshape(*both.shape[:1:-1], -1) for block in blocks)
        parts = np.stack([each @ each.conj().mT for each in pieces])
        totals = parts.sum(axis=0) - np.concatenate([0 * parts[:1], parts])
        totals += 1e-12 * np.abs(totals).mean() * np.eye(both.shape[2])
        apart = (np.linalg.slogdet(totals[..., part, part])[1] for part in np.s_[: s.shape[2], s.shape[2] :])
        return np.asarray((sum(apart) - np.linalg.slogdet(totals)[1]) / (2 * np.log(2)))

    density = densities(0) - np.mean(
        [densities(round(len(s) * share)) for share in (0.29, 0.41, 0.62)], axis=0
    )
    cycles = scipy.fft.rfftfreq(size)
    rates = np.average(density, axis=1, weights=(weights := np.where(cycles % 0.5, 2, 1)))
    broadband = np.average(
        scipy.ndimage.median_filter(density[0], _LINE_WIDTH, mode="mirror"), weights=weights
    )
    stderr = float(rates[1:].std() * (len(blocks) - 1) ** 0.5)
    return Baseline(
        float(rates[0]), stderr, Spectrum(cycles, 2 * density[0]), float(min(broadband, rates[0]))
    )


def principal_components(values: Floats) -> Floats:
    """The strongest principal components of what differs between trials."""
    if not values.size:
        return values
    varying = values - values.mean(axis=0)
    std = values.std(axis=(0, 1))
    flat = (varying / np.where(std > 0, std, 1)).reshape(-1, values.shape[2])
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    kept = (variances > 1e-9) & (np.arange(len(variances)) >= len(variances) - _MOST_COLUMNS)
    return np.asarray(flat @ axes[:, kept] / np.sqrt(variances[kept])).reshape(*values.shape[:2], -1)


def _transforms(values: Floats, size: int) -> NDArray[np.complexfloating[Any, Any]]:
    """`[trial, piece, column, frequency]`, of tapered pieces that overlap by half."""
    pieces = np.lib.stride_tricks.sliding_window_view(values, size, axis=1)[:, :: size // 2]
    return np.asarray(scipy.fft.rfft(pieces * np.hanning(size + 2)[1:-1]))
