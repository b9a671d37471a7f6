"""The one result type of all estimators."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

from mlpws.core.curves import LocalValues
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.standings import Standing
from mlpws.io.reporting.data_plots import local_figure
from mlpws.io.reporting.methods import methods_paragraph
from mlpws.io.reporting.observer import Observer
from mlpws.io.reporting.plots import curve_figure, data_label
from mlpws.io.reporting.result_files import table_columns
from mlpws.io.reporting.summary import Rows, summary_rows
from mlpws.io.results.outcome import Outcome, Shown
from mlpws.io.results.record import Record
from mlpws.runtime.printing import printable

if TYPE_CHECKING:  # an estimate needs no pandas or Matplotlib, and gathering a sweep no torch
    import pandas as pd
    from matplotlib.figure import Figure

    from mlpws.io.storage import TrainedChannel


@dataclass(frozen=True, kw_only=True)
class Result(Record, Shown):
    """The numbers of an estimate, as `load_result` reads them. docs/results.md explains every field.

    Attributes:
        quantity: `mutual_information`, `transfer_entropy` or `directed_information`. The other fields are of that.
        mi, mi_stderr: The information in a trial of `length` steps, in nats, and its standard error.
        rate_bits, rate_bits_stderr: The information rate, in bits per `time_unit`.
        mi_upper, rate_bits_upper: Upper bounds on both, from the exact filter of a network or of equations.
        bound: In what sense `mi` is a lower bound: `strict`, `asymptotic`, `fitted-input` or `none`.
        trust: `yes`, `with care` or `no`: whether the number can be believed, by the checks of the run.
        p_value: The chance of so high a result if there were no information, by a t-test over the test data.
        linear_rate_bits: The rate that a linear analysis gives, as a baseline.
        full_rate_bits, full_rate_bits_stderr, share: Where the data hold repeats, the whole rate that those reveal, and
            the share of it that `rate_bits` reaches. Otherwise None; `tightness` says more.
        input_entropy_bits: The entropy rate of the law of the stimulus, in bits per `time_unit`.
        input_excess_bits: How much better another law predicts the stimulus than the declared or the fitted one. It is
            a sign of a wrong law, and no correction to the rate.
        shift: The steps by which the response was found to follow the stimulus.
        model, model_summary: The model of the response in full, and as one plain sentence.
        findings: What the run noticed, as `Finding` objects.
        warnings: The findings that are more than notes, as sentences. Read them before you quote a number.
        curve: The information against the duration.

    Examples:
        >>> result = mlpws.estimate(mlpws.simulate("linear", n_test=200), estimator="pws")
        >>> isinstance(result, mlpws.Result), result.bound, result.warnings
        (True, 'strict', [])
        >>> list(result.to_frame().columns[:4])
        ['step', 'time', 'mi', 'mi_stderr']
        >>> result.plot().savefig("curve.png")
    """

    def methods(self) -> str:
        """A paragraph for the methods section of a paper: the data, the model, the law, the bound and the version."""
        return printable(methods_paragraph(self))

    def plot(self) -> Figure:
        """The information in bits against the duration, as a Matplotlib figure to show or `savefig`."""
        return curve_figure(self)

    def to_frame(self) -> pd.DataFrame:
        """The curve, with a row for each duration, as in mi_curve.csv."""
        import pandas as pd

        return pd.DataFrame(table_columns(self.curve))

    def races(self) -> pd.DataFrame:
        """A row for each candidate in each race, with its `score` less the winner's. It is empty once loaded."""
        import pandas as pd

        return pd.DataFrame(self.checks.race, columns=list(Standing._fields))

    def local_values(self) -> pd.DataFrame:
        """The `bits` that each scored step adds, by its `trial`, `step` and `time`, as in local.csv.

        Average the `settled` rows around events. Single values are noisy, and can be negative.
        """
        import pandas as pd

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


@dataclass(frozen=True, kw_only=True)
class Estimate(Result, Outcome):
    """A `Result` that holds its trained channels too, and can be saved.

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

    channels: tuple[TrainedChannel, ...] = field(default=(), repr=False, compare=False)

    def publish(self, observer: Observer) -> None:
        observer.on_result(self)

    @classmethod
    def extending(cls, estimate: Estimate, findings: list[Finding], **more: Any) -> Self:
        """Build the result of a task from its main estimate, its further findings and its own fields."""
        parts = {part.name: getattr(estimate, part.name) for part in fields(estimate)}
        findings = [*estimate.findings, *findings]
        parts.update(findings=findings, warnings=sentences(findings), **more)
        return cls(**parts)


def stored_findings(findings: list[Finding]) -> dict[str, Any]:
    """The entry of a task's summary from which `load_result` rebuilds its findings."""
    return {"findings": [vars(finding) for finding in findings]}


def sentences(findings: list[Finding]) -> list[str]:
    """Return the findings that are warnings, as sentences."""
    return [str(finding) for finding in findings if not finding.is_note]
