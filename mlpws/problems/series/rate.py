"""The information rate, as the slope of a straight line through two points of the information curve: a secant."""

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.errors import MlpwsError
from mlpws.problems.series.dataset import Dataset


def secant_steps(data: Dataset, requested: int | None) -> tuple[int, int]:
    """Return the step at which the secant starts, and the middle of the rest, a whole number of frames later.

    The steps before the start are the onset of a trial, which the rate leaves out. `requested` is the user's choice.
    """
    length = data.length
    if requested is not None and requested >= length:
        raise MlpwsError(f"rate_start={requested} leaves nothing of trials with {length} steps; lower it.")
    if requested is not None:
        start = requested
    elif data.rate_start is not None:
        start = data.rate_start
    else:
        start = data.folds[0].test.usual_rate_start
    frames = round((length - start) / data.hold)
    return start, start + round(frames // 2 * data.hold)


def secant_rates(
    information: Floats, steps: Integers, start: int, dt: float, end: int | None = None
) -> Floats:
    """Return each trial's (I(end) - I(start)) / (end - start), in bits per unit of time.

    `information` is in nats, with a column for each duration in `steps`. The end is the last of them by default.
    """
    end = end or int(steps[-1])
    durations = list(steps)
    before = information[:, durations.index(start)] if start else 0
    after = information[:, durations.index(end)]
    return np.asarray((after - before) * BITS_PER_NAT / ((end - start) * dt))
