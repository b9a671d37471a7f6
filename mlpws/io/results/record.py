"""The numbers of an estimate, as they are stored, shown and judged. `Result` adds what a user can do with them."""

from dataclasses import dataclass, field, fields
from functools import cache
from importlib import metadata
from typing import Any, Literal

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT, Bound, Checks, Curve, Ladder
from mlpws.core.findings import Finding
from mlpws.core.local import LocalValues
from mlpws.core.time_units import ShownUnit, shown_unit
from mlpws.core.trust import Trust, verdict
from mlpws.runtime.resuming.status import RESULT_FORMAT
from mlpws.settings.quantities import Quantity


@cache
def installed_version() -> str | None:
    try:
        return metadata.version("mlpws")
    except metadata.PackageNotFoundError:  # run from a clone that was never installed
        return None


@dataclass(frozen=True, kw_only=True)
class Record:
    format: int = RESULT_FORMAT
    version: str | None = None
    estimator: str
    dataset: str
    simulated: bool
    generative: bool = False
    quantity: Quantity = "mutual_information"
    covariates: int = 0
    doses: dict[str, float] | None = None  # the probability of each, where the stimulus has one value a trial
    is_capacity: bool = False  # whether those probabilities are the best ones
    mi: float
    mi_stderr: float
    mi_plain: float | None = None
    gap_stderr: float | None = None
    bound: Bound
    trust: Trust = "with care"  # always set from the findings, in older formats too
    p_value: float | None = None
    rate_bits: float | None = None
    rate_bits_stderr: float | None = None
    mi_upper: float | None = None
    mi_upper_stderr: float | None = None
    rate_bits_upper: float | None = None
    rate_bits_upper_stderr: float | None = None
    rate_start: int | None = None
    linear_rate_bits: float | None = None
    input_excess_bits: float = 0.0
    input_entropy_bits: float | None = None
    bits_per_spike: float | None = None
    bits_per_spike_stderr: float | None = None
    time_unit: Literal["s", "step"]
    length: int
    warmup: int
    shift: int = 0
    n_trials: int
    n_groups: int | None = None
    model: str | None = None
    input_law: str | None = None
    power: float = 1.0
    folds: int = 1
    particles: int | None = None
    scheme: dict[str, str | float] | None = None
    seed: int
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list, repr=False)
    curve: Curve = field(repr=False, compare=False)
    checks: Checks = field(default_factory=Checks, repr=False, compare=False)  # not saved
    trial_rates: Floats | None = field(default=None, repr=False, compare=False)  # not saved
    trial_bits: Floats | None = field(default=None, repr=False, compare=False)  # not saved
    trial_groups: Integers | None = field(default=None, repr=False, compare=False)  # not saved
    n_strata: int = field(default=1, repr=False, compare=False)  # within which the error is taken; not saved
    ladder: Ladder | None = field(default=None, repr=False, compare=False)
    local: LocalValues | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "trust", verdict(self.bound, self.findings, self.rate_bits).trust)

    @property
    def has_lasting_rate(self) -> bool:
        """Whether the rate is the number to quote, and not the total in a trial."""
        is_curved = not self.warmup and any(finding.code == "curved" for finding in self.findings)
        return self.rate_bits is not None and not is_curved

    @property
    def trial_noun(self) -> str:
        return "cells" if self.doses else "windows" if self.warmup else "trials"

    @property
    def shown_unit(self) -> ShownUnit:
        """The unit of time of the summary and the plots. The fields are in `time_unit`."""
        return shown_unit(self.curve.step_time if self.time_unit == "s" else None, self.findings)

    def in_bits(self, as_rate: bool) -> tuple[float, float]:
        """The rate or the total, and its standard error."""
        if as_rate:
            return self.rate_bits or 0.0, self.rate_bits_stderr or 0.0
        return self.mi * BITS_PER_NAT, self.mi_stderr * BITS_PER_NAT

    def unit_of_bits(self, as_rate: bool) -> str:
        return f"bit/{self.time_unit}" if as_rate else "bits"

    def stored_fields(self) -> dict[str, Any]:
        """The content of result.json."""
        stored = {part.name: getattr(self, part.name) for part in fields(Record) if part.compare}
        return stored | {"findings": [vars(finding) for finding in self.findings]}
