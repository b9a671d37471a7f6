"""The one result type of all estimators."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd
from matplotlib.figure import Figure

from mlpws.analysis.curves import Bound, Checks, Curve, Ladder
from mlpws.analysis.local import LocalValues
from mlpws.arrays import Floats
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.reporting.data_plots import local_figure
from mlpws.reporting.observer import Observer
from mlpws.reporting.plots import curve_figure, data_label
from mlpws.reporting.result_files import table_columns
from mlpws.reporting.summary import Rows, summary_rows
from mlpws.results.outcome import Outcome, Shown
from mlpws.settings.quantities import Quantity

if TYPE_CHECKING:  # gathering a sweep needs no torch
    from mlpws.channels.storage import TrainedChannel


@dataclass(frozen=True, kw_only=True)
class Result(Shown):
    """The numbers of an estimate, as `load_result` reads them. docs/results.md explains every field.

    Attributes:
        quantity: `mutual_information`, `transfer_entropy` or `directed_information`. The other fields are of that.
        mi, mi_stderr: The information in a trial of `length` steps, in nats, and its standard error.
        rate_bits, rate_bits_stderr: The information rate, in bits per `time_unit`.
        bound: In what sense `mi` is a lower bound: `strict`, `asymptotic`, `fitted-input` or `none`.
        p_value: The chance of so high a result if there were no information, by a t-test over the test data.
        linear_rate_bits: The rate that a linear analysis gives, as a baseline.
        input_excess_bits: By how much a rival law predicts the stimulus better than the one that was used.
        shift: The steps by which the response was found to follow the stimulus.
        findings: What the run noticed, as `Finding` objects.
        warnings: Those that are more than notes, as sentences. Read them before you quote a number.
        curve: The information against the duration.

    Examples:
        >>> result = mlpws.estimate(mlpws.simulate("linear", n_test=200), estimator="pws")
        >>> isinstance(result, mlpws.Result), result.bound, result.warnings
        (True, 'strict', [])
        >>> list(result.to_frame().columns[:4])
        ['step', 'time', 'mi', 'mi_stderr']
        >>> result.plot().savefig("curve.png")
    """

    format: int = 2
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
    p_value: float | None = None
    rate_bits: float | None = None
    rate_bits_stderr: float | None = None
    rate_start: int | None = None
    linear_rate_bits: float | None = None
    input_excess_bits: float = 0.0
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

    def plot(self) -> Figure:
        """The information against the duration, as a Matplotlib figure to show in a notebook or `savefig`."""
        return curve_figure(self)

    def to_frame(self) -> pd.DataFrame:
        """The curve, with a row for each duration, as in mi_curve.csv."""
        return pd.DataFrame(table_columns(self.curve))

    def local_values(self) -> pd.DataFrame:
        """The `bits` that each scored step adds, by its `trial`, `step` and `time`, as in local.csv.

        Average the `settled` rows around events. Single values are noisy, and can be negative.
        """
        return pd.DataFrame(vars(self._local()))

    def plot_local(self) -> Figure:
        """The local values against time: along one recording, or as the mean over trials."""
        return local_figure(self, self._local())

    def _local(self) -> LocalValues:
        if self.local is None:
            raise MlpwsError(
                "This result has no local values: its estimator gives none, or they were not stored with it."
            )
        return self.local

    def title(self) -> str:
        return f"{self.estimator} on {data_label(self.dataset, False)}"

    def rows(self) -> Rows:
        return summary_rows(self)

    def stored_fields(self) -> dict[str, Any]:
        """The content of result.json."""
        stored = {part.name: getattr(self, part.name) for part in fields(Result) if part.compare}
        return stored | {"findings": [vars(finding) for finding in self.findings]}


@dataclass(frozen=True, kw_only=True)
class Estimate(Result, Outcome):
    """A `Result` that was just computed, and so still holds its trained channels and can be saved.

    Attributes:
        channels: The learned channel of each fold of the cross-fitting, or just one. Pass them as
            `channel` to skip the training next time.
        val_loss: Their loss on validation trials, in nats a step. None if none was trained.

    Examples:
        >>> data = mlpws.simulate("linear", n_train=200, n_val=50, n_test=200)
        >>> result = mlpws.estimate(data, model="glm", trainer={"max_epochs": 2})
        >>> mlpws.estimate(data, channel=result.channels).mi == result.mi
        True
        >>> result.save("linear")
    """

    channels: "tuple[TrainedChannel, ...]" = field(default=(), repr=False, compare=False)

    def publish(self, observer: Observer) -> None:
        observer.on_result(self)

    @classmethod
    def extending(cls, estimate: "Estimate", findings: list[Finding], **more: Any) -> Self:
        """`estimate` as the headline of a task that has more to tell."""
        parts = {part.name: getattr(estimate, part.name) for part in fields(estimate)}
        findings = [*estimate.findings, *findings]
        parts.update(findings=findings, warnings=sentences(findings), **more)
        return cls(**parts)


def sentences(findings: list[Finding]) -> list[str]:
    return [str(finding) for finding in findings if not finding.is_note]
