"""Random numbers for a block of trials, from one stream a trial."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mlpws.arrays import Floats

_LEAST_REFILL = 2048


class Streams:
    """What a trial draws depends on `key` and its own index, never on its block or thread."""

    def __init__(self, key: Sequence[int], indices: Sequence[int]) -> None:
        generators = [np.random.Generator(np.random.SFC64([*key, index])) for index in indices]
        self.normal = _Buffer([generator.standard_normal for generator in generators])
        self.uniform = _Buffer([generator.random for generator in generators])


class _Buffer:
    """Draws ahead, since a call for each trial and step would cost more than the numbers."""

    def __init__(self, sources: Sequence[Callable[..., object]]) -> None:
        self._sources = sources
        self._values: Floats = np.empty((len(sources), 0))

    def __call__(self, *shape: int) -> Floats:
        """`[trial, *shape]` fresh numbers."""
        count = math.prod(shape)
        if count > self._values.shape[1]:
            self._values = np.empty((len(self._sources), max(count, _LEAST_REFILL)))
            for source, row in zip(self._sources, self._values, strict=True):
                source(out=row)
        drawn, self._values = self._values[:, :count], self._values[:, count:]
        return drawn.reshape(len(drawn), *shape)
