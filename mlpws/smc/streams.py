"""Random numbers for a block of trials, from one stream a trial."""

import math
from collections.abc import Sequence

import numpy as np

from mlpws.arrays import Floats

_LEAST_REFILL = 2048


class Streams:
    """What a trial draws depends on `key` and its own index, never on its block or thread."""

    def __init__(self, key: Sequence[int], indices: Sequence[int]) -> None:
        self._generators = [np.random.Generator(np.random.SFC64([*key, index])) for index in indices]
        self._drawn: Floats = np.empty((len(indices), 0))

    def uniform(self, *shape: int) -> Floats:
        """`[trial, *shape]` fresh numbers."""
        count = math.prod(shape)
        # Drawn ahead, since a call for each trial and step would cost more than the numbers.
        if count > self._drawn.shape[1]:
            self._drawn = np.empty((len(self._generators), max(2 * count + 16, _LEAST_REFILL)))
            for generator, row in zip(self._generators, self._drawn, strict=True):
                generator.random(out=row)
        fresh, self._drawn = self._drawn[:, :count], self._drawn[:, count:]
        return np.ascontiguousarray(fresh).reshape(len(fresh), *shape)
