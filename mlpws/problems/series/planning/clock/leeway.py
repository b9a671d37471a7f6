"""The leeway of a clock: the few functions of time by which its fit may be off.

A clock is fitted as if the rest of its signal were noise, so any slow changes of the stimulus itself leave an error in
it. A replay tells patterns apart by their exact values, and would count that error as news. But once it knows those
patterns, it can fit the error far more precisely, if it is given the shapes that the error can take.
"""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Floats, Integers, standardised
from mlpws.problems.series.planning.clock.trends import HIGHEST_DEGREE

_MOST_FUNCTIONS = 64  # of all runs together; a replay has too few steps to fit more


def leeway_of(
    trends: Sequence[Floats], cycles: Sequence[Floats], runs: Sequence[Integers], steps: Integers
) -> Floats:
    """Return the `[sample, function]` leeway of these trends and cycles. There is none if it would be too large.

    Each of the `runs` of samples has a clock of its own, and so a leeway of its own. `steps` are the samples' times.
    """
    functions: list[tuple[Integers, Floats]] = []
    for run in runs:
        times = np.interp(steps[run], steps[run[[0, -1]]], [-1, 1])
        for cycle in (each[run] for each in cycles if np.ptp(each[run])):
            # Its size and its phase may be off, and with its frequency, both may seem to drift.
            slope = np.gradient(cycle, times)
            functions += [(run, each) for each in (cycle, slope, times * slope, times * cycle)]
        if any(np.ptp(each[run]) for each in trends):
            # Unlike polynomials, cosines stay small in the test trials at either end of the run.
            functions += [(run, np.cos(np.pi * (1 + k) * (1 + times) / 2)) for k in range(HIGHEST_DEGREE)]
        if len(functions) > _MOST_FUNCTIONS:
            return np.zeros((len(steps), 0))
    leeway = np.zeros((len(steps), len(functions)), np.float32)
    for column, (run, values) in enumerate(functions):
        leeway[run, column] = standardised(values)
    return leeway
