"""The directions in which the values of matrices depend on each other, which show where time runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Floats

_SIGMAS = 6.0  # standard errors from zero, beyond which a correlation counts
_DWARFED = 3  # a correlation does not count beside one in the other direction that is so many times surer
_NEAR_LAGS = (1, 2, 3)  # in rows or columns; longer lags are searched only if these show nothing
_LONGEST_LAG = 64
_MOST_ROWS = 20_000  # of a matrix, that are looked at
_MOST_COLUMNS = 64
_MOST_VALUES = 100_000  # of a matrix, that are searched at every lag
_BLOCKS = 8  # of a recording, whose scatter shows the noise
_UNLIKE = 0.1  # of the power of the columns' common response; repeats differ from each other by less
_SIZE_RATIO = 2  # beyond which two columns are not repeats of one signal


class Dependence(NamedTuple):
    """The directions in which the values of a matrix correlate."""

    down: bool  # with those a few rows above
    along: bool  # with those a few columns before

    @property
    def is_only_down(self) -> bool:
        return self.down and not self.along

    @property
    def is_only_along(self) -> bool:
        return self.along and not self.down


@np.errstate(all="ignore")
def dependence(matrices: Sequence[NDArray[Any]], mixes_columns: bool = False) -> Dependence:
    """Return the directions in which matrices of one shape correlate, with themselves or with each other.

    With `mixes_columns`, a value may follow from any column of the rows above, as features do.
    """
    values = np.stack([_standardised(each) for each in matrices])
    pairs = "arc,brd->abcd" if mixes_columns else "arc,brc->ab"
    down = max(_sigmas(values[:, lag:], values[:, :-lag], pairs).max(initial=0) for lag in _NEAR_LAGS)
    along = max(_sigmas(values[..., lag:], values[..., :-lag]).max() for lag in _NEAR_LAGS)
    if max(down, along) <= _SIGMAS:
        part = values[:, : _MOST_VALUES // values.shape[2]]
        down, along = _delayed(part), _delayed(part.swapaxes(1, 2))
    # Strong dependence one way leaves few independent values, and so inflates the score of the other way.
    return Dependence(down > max(_SIGMAS, along / _DWARFED), along > max(_SIGMAS, down / _DWARFED))


@np.errstate(all="ignore")
def only_rows_have_an_order(matrices: Sequence[NDArray[Any]]) -> bool:
    """Say whether, in every matrix, neighbouring rows are more alike than distant ones, and no columns are.

    Sweeps in columns that share a time course depend on each other, but they could be in any order.
    """
    parts = [_finite(each) for each in matrices]
    values = np.stack([(each - each.mean()) / max(each.std(), 1e-300) for each in parts])

    def order_along(rows: Floats) -> Floats:
        far = np.roll(rows, rows.shape[2] // 2, axis=2)
        return np.max([_sigmas((rows - far)[..., lag:], rows[..., :-lag]) for lag in _NEAR_LAGS], axis=0)

    return bool(order_along(values.swapaxes(1, 2)).diagonal().min() > _SIGMAS >= order_along(values).max())


@np.errstate(all="ignore")
def answer_unlike(stimulus: NDArray[Any], responses: NDArray[Any]) -> bool:
    """Say whether the columns of `responses` clearly differ in their size, or in how they follow the stimulus."""
    sizes = _finite(responses).std(axis=0)
    if sizes.max() > _SIZE_RATIO * sizes.min():
        return True
    s = _standardised(stimulus.reshape(len(stimulus), -1))
    x = _standardised(responses)
    if (length := len(x) // _BLOCKS) < 4:
        return False
    s, x = (each[: _BLOCKS * length].reshape(_BLOCKS, length, -1) for each in (s[:, :8], x))
    lags = range(min(_LONGEST_LAG, length // 2))
    # The correlation of the response with the stimulus, as `[lag, block, feature, column]`.
    profiles = np.stack([s[:, : length - lag].swapaxes(1, 2) @ x[:, lag:] / (length - lag) for lag in lags])
    own = profiles - profiles.mean(axis=3, keepdims=True)
    power = np.square(own.mean(axis=1)).mean(axis=2)  # of what sets the columns apart, `[lag, feature]`
    noise = own.var(axis=1, ddof=1).mean(axis=2) / _BLOCKS
    common = np.square(profiles.mean(axis=(1, 3)))
    strongest = np.unravel_index(power.argmax(), power.shape)
    is_sure = power[strongest] > _SIGMAS**2 / 2 * noise.mean()
    return bool(is_sure and power[strongest] - noise.mean() > _UNLIKE * common.max())


def _finite(matrix: NDArray[Any]) -> Floats:
    """Return the first rows and columns of a matrix, with each gap at the mean of all values."""
    values = matrix[:_MOST_ROWS, :_MOST_COLUMNS].astype(float)
    is_known = np.isfinite(values)
    return np.where(is_known, values, values[is_known].mean() if is_known.any() else 0)


def _standardised(matrix: NDArray[Any]) -> Floats:
    values = _finite(matrix)
    values -= values[0]  # so that a constant column is exactly zero
    return np.asarray((values - values.mean(axis=0)) / values.std(axis=0).clip(min=1e-300))


def _sigmas(later: Floats, earlier: Floats, pairs: str = "arc,brc->ab") -> Floats:
    """Return how many standard errors the correlation of each two matrices lies from zero.

    Both arguments are `[matrix, row, column]`, and `pairs` tells `einsum` which of their columns to multiply.
    """
    sums, squares = (np.einsum(pairs, later**k, earlier**k, optimize=True) for k in (1, 2))
    return np.asarray(np.abs(sums) / np.sqrt(squares + 1))


def _delayed(values: Floats) -> float:
    """Return the strongest sign that one matrix follows another from many rows above, where neither repeats itself."""
    best = 0.0
    for lag in range(_NEAR_LAGS[-1] + 1, min(_LONGEST_LAG, values.shape[1])):
        sigmas = _sigmas(values[:, lag:], values[:, :-lag])
        if sigmas.diagonal().max() < _SIGMAS:
            best = max(best, float(sigmas.max()))
    return best
