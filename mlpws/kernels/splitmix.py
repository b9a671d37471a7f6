"""SplitMix64 (Steele, Lea and Flood, 2014), one stream a row.

NumPy's generators would take a call for each trial and step, and three times as long a number.
"""

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled

# The published constants: what each number adds to the state, and the two factors that scramble it.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@compiled()
def mixed(state: Integers) -> Integers:
    """Return the 64 random bits of a state."""
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


def first_states(seed: int, indices: Integers) -> Integers:
    """Return unrelated states to start from: the outputs of the stream `seed` at these `indices`."""
    return mixed(np.uint64(seed) + indices.astype(np.uint64) * _STRIDE)


@compiled()
def uniform_numbers(states: Integers, count: int) -> Floats:
    """Return `count` numbers in [0, 1) from each stream, which then moves on."""
    numbers = np.empty((len(states), count))
    for row in range(len(states)):
        state = states[row]
        for k in range(count):
            state += _STRIDE
            numbers[row, k] = (mixed(state) >> np.uint64(11)) * 2.0**-53
        states[row] = state
    return numbers


@compiled(allocates=False)
def next_uniform(states: Integers, row: int) -> float:
    """Return one number in [0, 1), for a kernel that cannot know beforehand how many it will need."""
    states[row] += _STRIDE
    return float(np.int64(mixed(states[row]) >> np.uint64(11))) * 2.0**-53
