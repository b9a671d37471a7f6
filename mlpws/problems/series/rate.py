"""The information rate, as a secant of the information curve."""

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.errors import MlpwsError
from mlpws.problems.series.dataset import Dataset


def secant_steps(data: Dataset, requested: int | None) -> tuple[int, int]:
    """The number of steps that are left out as onset, and the middle of the rest, a whole number of frames later."""
    length = data.length
    if requested is not None and requested >= length:
        raise MlpwsError(f"rate_start={requested} leaves nothing of trials with {length} steps; lower it.")
    start = next(
        each for each in (requested, data.rate_start, data.folds[0].test.usual_rate_start) if each is not None
    )
    return start, start + round(round((length - start) / data.hold) // 2 * data.hold)


def secant_rates(
    information: Floats, steps: Integers, start: int, dt: float, end: int | None = None
) -> Floats:
    """Each trial's (I(end) - I(start)) / (end - start), in bits per unit of time. The end is usually the last step.

    `information` is in nats, with a column for each duration in `steps`.
    """
    end = end or int(steps[-1])
    before, after = (information[:, list(steps).index(each)] if each else 0 for each in (start, end))
    return (after - before) * BITS_PER_NAT / ((end - start) * dt)  # type: ignore[return-value]
