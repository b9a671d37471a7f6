"""The numbers of an estimate, as they are stored, shown and judged. `Result` adds what a user can do with them."""

from dataclasses import dataclass, field, fields
from functools import cache
from importlib import metadata
from typing import Any, Literal

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT, Bound, Checks, Curve, Ladder, LocalValues
from mlpws.core.findings import Finding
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
    """The fields of an estimate, which docs/results.md explains. Those that take part in `==` make up result.json."""

    format: int = RESULT_FORMAT
    version: str | None = None
    estimator: str
    dataset: str
    simulated: bool
    generative: bool = False
    quantity: Quantity = "mutual_information"
    covariates: int = 0
    is_frozen: bool = False  # whether the scored stimulus recurred, as frozen noise does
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
    is_curved: bool = False  # whether the information grows unevenly, so that there may be no lasting rate
    linear_rate_bits: float | None = None
    full_rate_bits: float | None = None  # the whole rate, as repeats of one stimulus tell it
    full_rate_bits_stderr: float | None = None
    input_excess_bits: float = 0.0
    input_entropy_bits: float | None = None
    bits_per_spike: float | None = None
    bits_per_spike_stderr: float | None = None
    time_unit: Literal["s", "step"]
    is_unit_assumed: bool = False  # whether the times stated no unit, and only pass for seconds
    length: int
    warmup: int
    shift: int = 0
    n_trials: int
    n_groups: int | None = None
    n_repeats: int | None = None  # of the stimulus, where the full rate or the direct method used them
    model: str | None = None  # the channel in full
    model_summary: str | None = None  # the same as one plain sentence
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
    ladder: Ladder | None = field(default=None, repr=False, compare=False)
    local: LocalValues | None = field(default=None, repr=False, compare=False)
    # The rest is not stored. Each trial's values let two results on the same trials be compared in pairs.
    checks: Checks = field(default_factory=Checks, repr=False, compare=False)
    trial_rates: Floats | None = field(default=None, repr=False, compare=False)
    trial_bits: Floats | None = field(default=None, repr=False, compare=False)
    trial_groups: Integers | None = field(default=None, repr=False, compare=False)
    n_strata: int = field(default=1, repr=False, compare=False)  # within which the error is taken

    def __post_init__(self) -> None:
        object.__setattr__(self, "trust", verdict(self.bound, self.findings, self.rate_bits).trust)

    @property
    def has_lasting_rate(self) -> bool:
        """Whether the rate is the number to quote, and not the total in a trial."""
        if self.rate_bits is None:
            return False
        # A window of a longer recording has no total that means anything, so its rate stands even if it is curved.
        return bool(self.warmup) or not self.is_curved

    @property
    def share(self) -> float | None:
        """The share of the full rate that the bound reaches, where that is known."""
        if self.rate_bits is None or not self.full_rate_bits:
            return None
        return max(self.rate_bits / self.full_rate_bits, 0.0)

    @property
    def trial_noun(self) -> str:
        """What the scored trials are called, in the plural."""
        if self.doses:
            return "cells"
        return "windows" if self.warmup else "trials"

    @property
    def plain_model(self) -> str | None:
        """The model in the plainest words that there are. Doses and older results have only `model`."""
        return self.model_summary or self.model

    @property
    def shown_unit(self) -> ShownUnit:
        """The unit of time of the summary and the plots. The fields are in `time_unit`."""
        dt = self.curve.step_time if self.time_unit == "s" else None
        return shown_unit(dt, is_unit_assumed=self.is_unit_assumed)

    def in_bits(self, as_rate: bool) -> tuple[float, float]:
        """Return the rate or the total in bits, and its standard error."""
        if as_rate:
            return self.rate_bits or 0.0, self.rate_bits_stderr or 0.0
        return self.mi * BITS_PER_NAT, self.mi_stderr * BITS_PER_NAT

    def unit_of_bits(self, as_rate: bool) -> str:
        """Return the unit of what `in_bits` gives."""
        return f"bit/{self.time_unit}" if as_rate else "bits"

    def stored_fields(self) -> dict[str, Any]:
        """Return the content of result.json."""
        stored = {part.name: getattr(self, part.name) for part in fields(Record) if part.compare}
        return stored | {"findings": [vars(finding) for finding in self.findings]}
