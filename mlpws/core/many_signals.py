"""Many signals on one clock, as the readers return them for the question of who drives whom."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from mlpws.core.arrays import Integers
from mlpws.core.findings import Finding


@dataclass(frozen=True)
class ManySignals:
    """Signals that were recorded together. A *segment* is an unbroken run of steps, and they lie end to end.

    Each signal is a `[sample]` vector with NaN for what is missing. It keeps its own type of number, since an hour of
    spikes takes an eighth of the memory as bytes.
    """

    values: dict[str, NDArray[Any]]  # by the signal's name
    covariates: dict[str, NDArray[Any]]
    lengths: Integers  # [segment]
    trials: Integers  # [segment]; the trial to which each belongs, counted from 0
    first_steps: Integers  # [segment]; where in its trial each begins
    dt: float | None  # seconds a step, where known
    findings: tuple[Finding, ...] = ()
    is_unit_assumed: bool = False  # the times stated no unit, so `dt` only passes for seconds

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.values)
