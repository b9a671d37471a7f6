"""The result of comparing two conditions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mlpws.core.findings import Finding
from mlpws.core.trust import Trust
from mlpws.io.reporting.methods import methods_paragraph
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable, quotable_bits
from mlpws.io.reporting.summary import Rows, amount_text, bits_text, finding_rows, p_text
from mlpws.io.results.estimate import Estimate, sentences, stored_findings
from mlpws.io.results.outcome import Outcome
from mlpws.questions.plots import comparison_figure
from mlpws.runtime.printing import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_NO_BOUND = (
    "a difference of two lower bounds is no bound, since one may lie further below its truth than the other"
)


@dataclass(frozen=True, kw_only=True)
class Comparison(Outcome):
    """What `compare` returns.

    Attributes:
        a, b: The `Estimate` of each condition, from equal amounts of data.
        difference_bits, difference_bits_stderr: a - b, in `unit`. It is an estimate, and no bound.
        p_value: The chance of so large a difference, of either sign, between equal conditions. This and the
            difference are None if either condition has `trust: no`.
        is_rate: Whether rates were compared, and not totals.
        is_paired: Whether both had the same stimulus, so that they were compared trial by trial.
        findings: What was noticed in putting them on equal terms.
        warnings: Those of both conditions.

    Examples:
        >>> weak, strong = (mlpws.simulate("linear", alpha=alpha, n_test=200) for alpha in (1, 2))
        >>> found = mlpws.compare(strong, weak, estimator="pws")
        >>> found.difference_bits > 0, found.p_value < 0.001, found.is_paired, found.unit
        (True, True, True, 'bit/step')
    """

    a: Estimate = field(repr=False)
    b: Estimate = field(repr=False)
    names: tuple[str, str]
    difference_bits: float | None
    difference_bits_stderr: float | None
    p_value: float | None
    is_rate: bool
    is_paired: bool
    findings: list[Finding]

    @property
    def unit(self) -> str:
        return self.a.unit_of_bits(self.is_rate)

    @property
    def trust(self) -> Trust:
        """The lower trust of the two conditions."""
        return min(self.a.trust, self.b.trust, key=("no", "with care", "yes").index)

    @property
    def warnings(self) -> list[str]:
        return sentences(self.findings) + [
            f"{name}: {text}" for name, each in self._both for text in each.warnings
        ]

    @property
    def _both(self) -> list[tuple[str, Estimate]]:
        return list(zip(self.names, (self.a, self.b), strict=True))

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        text = (
            f"For {self.names[0]}: {methods_paragraph(self.a)} We analysed {self.names[1]} in the same way, on as much "
            f"data, and found {self._quoted(self.b)} (model: {self.b.model or 'none'})."
        )
        if self.p_value is None:
            return printable(f"{text} For the difference there is {self._difference}.")
        test = f"a two-sided {'paired ' if self.is_paired else ''}t-test over the held-out data"
        return printable(
            f"{text} The difference is {self._difference} ({p_text(self.p_value)}, {test}); {_NO_BOUND}."
        )

    def plot(self) -> Figure:
        """The information of both against the duration, and the two numbers that were compared."""
        title = "" if self.p_value is None else f"difference {self._difference}\n{p_text(self.p_value)}"
        return comparison_figure(self._both, self.is_rate, title)

    def to_frame(self) -> pd.DataFrame:
        """A row for each condition and one for the difference, as in comparison.csv."""
        import pandas as pd

        rows = [
            *((name, *quotable_bits(each, self.is_rate), self.unit, each.trust) for name, each in self._both),
            ("difference", self.difference_bits, self.difference_bits_stderr, self.unit, self.trust),
        ]
        return pd.DataFrame(rows, columns=["condition", "bits", "bits_stderr", "unit", "trust"])

    def title(self) -> str:
        return f"{self.names[0]} against {self.names[1]}"

    def rows(self) -> Rows:
        amounts = (f"{each.n_trials} {each.trial_noun} of {each.length} steps" for each in (self.a, self.b))
        return [
            *self._test_rows(),
            *((name, f"{self._quoted(each)}; trust: {each.trust}") for name, each in self._both),
            ("Bound", f"none: {_NO_BOUND}"),
            (
                "Terms",
                f"{' and '.join(dict.fromkeys(amounts))} in each, and the same way to choose the model",
            ),
            *(("Model", f"{name}: {each.plain_model}") for name, each in self._both if each.model),
            *finding_rows([each for each in self.findings if each.is_note]),
            *(("Warning", text) for text in self.warnings),
        ]

    def publish(self, observer: Observer) -> None:
        self.a.publish(observer.within("a"))
        self.b.publish(observer.within("b"))
        simulated = self.a.simulated or self.b.simulated
        names = "difference_bits", "difference_bits_stderr", "unit", "p_value", "is_paired", "trust"
        observer.on_table("comparison", labelled(self.to_frame(), simulated))
        numbers = {name: getattr(self, name) for name in names}
        observer.on_summary("comparison", {"simulated": simulated} | numbers | stored_findings(self.findings))
        observer.on_figure("comparison", self.plot())

    def _test_rows(self) -> Rows:
        if self.p_value is None:
            return [("Difference", self._difference)]
        pairing = "paired, since both had the same stimulus" if self.is_paired else "not paired"
        return [
            ("Difference", f"{self._difference} ({self.names[0]} less {self.names[1]})"),
            ("Test", f"{p_text(self.p_value)} against no difference, by a two-sided t-test; {pairing}"),
        ]

    @property
    def _difference(self) -> str:
        if self.difference_bits is None or self.difference_bits_stderr is None:
            lacking = " or ".join(name for name, each in self._both if not is_quotable(each))
            return f"{NO_NUMBER}, because there is none for {lacking}"
        return amount_text(self.difference_bits, self.difference_bits_stderr, self.a, self.is_rate)

    def _quoted(self, result: Estimate) -> str:
        return bits_text(result, self.is_rate)
