"""The result of comparing two single recordings: its summary, its picture, and reading it back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mlpws.core.findings import Finding
from mlpws.core.trust import Trust
from mlpws.io.reporting.methods import methods_paragraph
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import (
    BLUE,
    ORANGE,
    add_caution,
    bits_label,
    draw_curve,
    literal,
    panels,
    shown_bits,
)
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable, quotable_bits
from mlpws.io.reporting.summary import Rows, amount_text, bits_text, finding_rows, p_text
from mlpws.io.results.estimate import Estimate, sentences, stored_findings
from mlpws.io.results.loading.release_0_4 import OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import origin_of, read_estimate
from mlpws.io.results.outcome import Outcome
from mlpws.io.results.record import Record
from mlpws.questions.compare.multiple import NO_BOUND, MultipleComparison, read_multiple_comparison
from mlpws.runtime.printing import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Comparison(Outcome):
    """What `compare` returns for two conditions with one recording each.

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
        """The name and the estimate of each condition."""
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
            f"{text} The difference is {self._difference} ({p_text(self.p_value)}, {test}); {NO_BOUND}."
        )

    def plot(self) -> Figure:
        """The information of both against the duration, and the two numbers that were compared."""
        title = "" if self.p_value is None else f"difference {self._difference}\n{p_text(self.p_value)}"
        return _figure(self._both, self.is_rate, title)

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
        scored = " and ".join(dict.fromkeys(amounts))
        return [
            *self._test_rows(),
            *((name, f"{self._quoted(each)}; trust: {each.trust}") for name, each in self._both),
            ("Bound", f"none: {NO_BOUND}"),
            ("Scored", f"{scored} in each condition, with the model chosen in the same way"),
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
            (
                "Scope",
                "these two recordings; a claim about animals or cultures needs several of each condition",
            ),
        ]

    @property
    def _difference(self) -> str:
        """The difference in words, or why there is none."""
        if self.difference_bits is None or self.difference_bits_stderr is None:
            lacking = " or ".join(name for name, each in self._both if not is_quotable(each))
            return f"{NO_NUMBER}, because there is none for {lacking}"
        return amount_text(self.difference_bits, self.difference_bits_stderr, self.a, self.is_rate)

    def _quoted(self, result: Estimate) -> str:
        return bits_text(result, self.is_rate)


def _figure(conditions: Sequence[tuple[str, Record]], as_rate: bool, verdict: str) -> Figure:
    figure, (growth, both) = panels(1, 2, size=(9, 3.8), widths=(2, 1))
    like = conditions[0][1]  # whose units both are shown in
    for place, ((name, result), colour) in enumerate(zip(conditions, (BLUE, ORANGE), strict=True)):
        if not is_quotable(result):
            continue
        draw_curve(growth, result, like, color=colour, label=literal(name))
        bits, stderr = shown_bits(result, as_rate, like)
        both.bar(place, bits, 0.6, yerr=stderr, color=colour, capsize=4)
    if growth.lines:
        growth.legend(frameon=False)
    if left_out := [literal(name) for name, result in conditions if not is_quotable(result)]:
        add_caution(figure, f"Left out, with {NO_NUMBER}: {' and '.join(left_out)}")
        both.set_xlim(-0.5, 1.5)
    both.set_xticks([0, 1], [literal(name) for name, _ in conditions])
    both.set_ylabel(bits_label(like, as_rate))
    both.set_title(verdict, size="medium")
    return figure


def read_comparison(files: SavedFiles) -> Comparison | MultipleComparison:
    """Read back what either kind of comparison stored."""
    stored = files.summary("comparison")
    if "recordings" in stored:
        return read_multiple_comparison(files)
    origin = origin_of(files)
    names = tuple(files.table("comparison", text=("condition",))["condition"][:2])
    a, b = (read_estimate(files.within(part)) for part in "ab")
    a._origin.log.replay(origin.log.within("a"))
    b._origin.log.replay(origin.log.within("b"))
    # An old report also repeats the warnings of both conditions.
    repeated = [f"{name}: {text}" for name, each in zip(names, (a, b), strict=True) for text in each.warnings]
    findings = findings_in(stored if "findings" in stored else OldReport.of(files).shared_fields())
    # Release 0.4 stored a difference even where a condition had `trust: no`, and that is not to be quoted.
    has_difference = is_quotable(a) and is_quotable(b)
    numbers = "difference_bits", "difference_bits_stderr", "p_value"
    return Comparison(
        a=a,
        b=b,
        names=names,
        is_rate=stored["unit"] != "bits",
        is_paired=stored["is_paired"],
        findings=[each for each in findings if str(each) not in repeated],
        _origin=origin,
        **{name: stored[name] if has_difference else None for name in numbers},
    )
