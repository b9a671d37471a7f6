"""Each particle's last few inputs, and linear functions of them."""

import numpy as np
from numpy.typing import DTypeLike

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers


class RecentValues:
    """A ring of `[trial, lag * feature, particle]`, which starts with one particle a trial and zeros."""

    def __init__(self, trials: int, lags: int, features: int, dtype: DTypeLike = float) -> None:
        self._ring: Floats = np.zeros((trials, lags * features, 1), dtype)
        self._oldest = 0

    @classmethod
    def after(cls, past: Floats, lags: int, dtype: DTypeLike = float) -> "RecentValues":
        """Return a ring that holds the last `lags` steps of a `[trial, time, feature]` past, which may have none."""
        recent = cls(len(past), lags, past.shape[2], dtype)
        kept = past[:, max(past.shape[1] - lags, 0) :]
        size = kept.shape[1] * kept.shape[2]
        recent._ring[:, lags * past.shape[2] - size :, 0] = kept.reshape(len(past), size)
        return recent

    def push(self, values: Floats) -> None:
        """Put `[trial, particle, feature]` values in the place of the oldest."""
        if not self._ring.shape[1]:
            return
        end = self._oldest + values.shape[2]
        self._ring[:, self._oldest : end] = values.swapaxes(1, 2)
        self._oldest = 0 if end == self._ring.shape[1] else end

    def products(self, weights: Floats, offsets: Floats | None = None) -> Floats:
        """Return `[trial, row, particle]` sums of the values, plus any `[trial, row]` offsets.

        The weights are `[row, lag * feature]`, with the oldest lag first.
        """
        split = weights.shape[1] - self._oldest
        turned = np.concatenate([weights[:, split:], weights[:, :split]], axis=1, dtype=self._ring.dtype)
        products = turned @ self._ring
        return products if offsets is None else products + offsets[..., None]

    def select(self, ancestors: Integers) -> None:
        self._ring = kernels.state_space.selected(self._ring, ancestors)
