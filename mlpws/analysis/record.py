"""The numbers of an estimate, as they are stored, shown and judged. `Result` adds what a user can do with them."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from mlpws.analysis.curves import Bound, Checks, Curve, Ladder
from mlpws.analysis.local import LocalValues
from mlpws.analysis.trust import Trust, verdict
from mlpws.arrays import Floats
from mlpws.findings import Finding
from mlpws.resuming.status import RESULT_FORMAT
from mlpws.settings.quantities import Quantity


@dataclass(frozen=True, kw_only=True)
class Record:
    format: int = RESULT_FORMAT
    estimator: str
    dataset: str
    simulated: bool
    generative: bool = False
    quantity: Quantity = "mutual_information"
    covariates: int = 0
    mi: float
    mi_stderr: float
    mi_plain: float | None = None
    gap_stderr: float | None = None
    bound: Bound
    trust: Trust = "with care"  # always set from the findings, in older formats too
    p_value: float | None = None
    rate_bits: float | None = None
    rate_bits_stderr: float | None = None
    rate_start: int | None = None
    linear_rate_bits: float | None = None
    input_excess_bits: float = 0.0
    input_entropy_bits: float | None = None
    bits_per_spike: float | None = None
    time_unit: Literal["s", "step"]
    length: int
    warmup: int
    shift: int = 0
    n_trials: int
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
    ladder: Ladder | None = field(default=None, repr=False, compare=False)
    local: LocalValues | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "trust", verdict(self.bound, self.findings, self.rate_bits).trust)

    def stored_fields(self) -> dict[str, Any]:
        """The content of result.json."""
        stored = {part.name: getattr(self, part.name) for part in fields(Record) if part.compare}
        return stored | {"findings": [vars(finding) for finding in self.findings]}
