"""Random numbers for a block of trials, from one stream a trial."""

import math
from collections.abc import Sequence

import numpy as np

from mlpws.arrays import Floats
from mlpws.kernels.splitmix import first_states, uniform_numbers


class Streams:
    """What a trial draws depends on `key` and its own index, never on its block or thread."""

    def __init__(self, key: Sequence[int], indices: Sequence[int]) -> None:
        (seed,) = np.random.SeedSequence(key).generate_state(1, np.uint64)
        self.states = first_states(seed, np.array(indices))  # a kernel may move them on itself

    def uniform(self, *shape: int) -> Floats:
        """`[trial, *shape]` fresh numbers."""
        return uniform_numbers(self.states, math.prod(shape)).reshape(len(self.states), *shape)
