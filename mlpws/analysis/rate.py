"""The information rate, as a secant of the information curve."""

from mlpws.analysis.curves import BITS_PER_NAT
from mlpws.arrays import Floats, Integers
from mlpws.errors import MlpwsError
from mlpws.trials import Trials


def secant_start(trials: Trials, requested: int | None) -> int:
    """The number of steps that are left out as onset. After a warm-up, the onset is milder."""
    if requested is None:
        return trials.length // (8 if trials.warmup else 4)
    if requested >= trials.length:
        raise MlpwsError(
            f"rate_start={requested} leaves nothing of trials with {trials.length} steps; lower it."
        )
    return requested


def secant_rates(information: Floats, steps: Integers, start: int, dt: float) -> Floats:
    """Each trial's (I(T) - I(start)) / (T - start), in bits per unit of time.

    `information` is in nats, with a column for each duration in `steps`.
    """
    gained = information[:, -1] - (information[:, list(steps).index(start)] if start else 0)
    return gained * BITS_PER_NAT / ((steps[-1] - start) * dt)
