"""Noise that the columns of a response share within one repeat."""

import numpy as np

from mlpws.core.arrays import Floats, Integers, gram, standardised
from mlpws.problems.series.repeats.others import Others

_RIDGE = (
    0.01  # relative to a column's own variance; it keeps cells that seldom fire from getting large weights
)


class SharedNoise:
    """Predicts the noise of each column from that of the earlier columns in its step, and of all others a step before.

    Noise is what remains of a residual once the other repeats' mean is taken off. Each half of the windows is
    predicted with the weights of the other half.
    """

    def __init__(self, residuals: Floats, others: Others) -> None:
        """`residuals` are `[window, repeat, time, column]`."""
        self._size = residuals.shape[3]
        self._residuals = standardised(residuals, (0, 1, 2))
        noise = self._residuals - np.stack(
            [others.mean(each) for each in np.moveaxis(self._residuals, 3, 0)], 3
        )
        rows = np.concatenate([noise[:, :, 1:], noise[:, :, :-1]], axis=3)
        self._grams = [gram(rows[half::2].reshape(-1, 2 * self._size)) for half in (1, 0)]

    def pooled(self, column: int, windows: Integers) -> Floats:
        """Return the weighted sum of the other columns' residuals, `[window, repeat, time]`."""
        read = np.r_[:column, self._size + np.delete(np.arange(self._size), column)]
        weights = np.zeros((2, 2 * self._size), np.float32)
        for half, each in enumerate(self._grams):
            own = each[np.ix_(read, read)]
            ridge = _RIDGE * own.diagonal().mean() + 1
            weights[half, read] = np.linalg.solve(own + ridge * np.eye(len(read)), each[read, column])
        by_lag = weights[windows % 2].reshape(-1, 1, 2, self._size).swapaxes(2, 3)
        now, before = np.moveaxis(self._residuals[windows] @ by_lag, 3, 0)
        now[..., 1:] += before[..., :-1]
        return now
