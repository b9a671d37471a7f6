"""Random numbers for a block of trials, from one stream a trial."""

import math
from collections.abc import Sequence

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats


class Streams:
    """One stream for each trial, which depends on `key` and the trial's index, and never on its block or thread."""

    def __init__(self, key: Sequence[int], indices: Sequence[int]) -> None:
        (seed,) = np.random.SeedSequence(key).generate_state(1, np.uint64)
        # Public, since the kernels of reaction networks draw from these states themselves.
        self.states = kernels.splitmix.first_states(seed, np.array(indices))

    def uniform(self, *shape: int) -> Floats:
        """Return fresh `[trial, *shape]` numbers between 0 and 1."""
        numbers = kernels.splitmix.uniform_numbers(self.states, math.prod(shape))
        return numbers.reshape(len(self.states), *shape)
