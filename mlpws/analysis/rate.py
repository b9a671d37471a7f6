"""The information rate, as a secant of the information curve."""

from mlpws.analysis.curves import BITS_PER_NAT
from mlpws.arrays import Floats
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


def secant_rates(information: Floats, start: int, dt: float) -> Floats:
    """Each trial's (I(T) - I(start)) / (T - start), in bits per unit of time, from `[trial, time]` nats."""
    gained = information[:, -1] - (information[:, start - 1] if start else 0)
    return gained * BITS_PER_NAT / ((information.shape[1] - start) * dt)
