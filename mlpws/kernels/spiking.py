"""Drawing spike counts whose rate depends on the time since the last spike."""

import math

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled


@compiled()
def refractory_counts(rates: Floats, recovery: Floats, uniform: Floats) -> tuple[Integers, Integers]:
    """Return Poisson counts with mean `rates * recovery[age]`, and each bin's age, all `[trial, time]`.

    The age is 0 in the bin after a spike, and stops growing at the last entry of `recovery`.
    """
    counts, ages = np.zeros(rates.shape, np.uint8), np.empty(rates.shape, np.uint8)
    oldest = len(recovery) - 1
    for trial in range(len(rates)):
        age = oldest
        for t in range(rates.shape[1]):
            # In single precision the terms sum to less than one, and the loop could run to its end.
            mean, count = np.float64(rates[trial, t] * recovery[age]), 0
            term = math.exp(-mean)
            left = uniform[trial, t] - term
            while left > 0 and count < 255:
                count += 1
                term *= mean / count
                left -= term
            counts[trial, t], ages[trial, t] = count, age
            age = 0 if count else min(age + 1, oldest)
    return counts, ages
