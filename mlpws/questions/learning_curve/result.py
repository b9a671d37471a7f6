"""The estimate against the amount of training data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mlpws.core.policy import POLICY
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable, quotable_bits, refusal
from mlpws.io.reporting.summary import Rows, amount_text, bits_text, finding_rows
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.outcome import Outcome
from mlpws.questions.plots import learning_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SIGMAS = 2


@dataclass(frozen=True, kw_only=True)
class LearningCurve(Outcome):
    """What `learning_curve` returns.

    Attributes:
        estimates: Each `Estimate`, by the steps or cells (`size_unit`) that its models learned from.
        gain_bits, gain_bits_stderr: What the last doubling of the data added, in `unit`. Where the shortfall halves
            with each doubling, as it does for a fixed model, that is also what all further data would add.
            None if the estimate before or after that doubling has `trust: no`.
        verdict: Whether more data would help, in words.
        would_help: False only if the gain is clearly a small share of the estimate.

    Examples:
        >>> s, noise = np.random.default_rng(0).normal(size=(2, 600, 20))
        >>> curve = mlpws.learning_curve(s, s + noise, model="glm", input_model="white", cross_fit=False, shares=[0.5])
        >>> len(curve.to_frame()), curve.would_help
        (2, False)
    """

    estimates: dict[int, Estimate] = field(repr=False)
    size_unit: str
    is_rate: bool
    gain_bits: float | None
    gain_bits_stderr: float | None

    @property
    def estimate(self) -> Estimate:
        """That from all the data."""
        return self.estimates[max(self.estimates)]

    @property
    def unit(self) -> str:
        return self.estimate.unit_of_bits(self.is_rate)

    @property
    def warnings(self) -> list[str]:
        return self.estimate.warnings

    @property
    def would_help(self) -> bool:
        if self.gain_bits is None or self.gain_bits_stderr is None:
            return True
        bits = self.estimate.in_bits(self.is_rate)[0]
        return self.gain_bits + _SIGMAS * self.gain_bits_stderr > POLICY.material * bits

    @property
    def verdict(self) -> str:
        if not is_quotable(self.estimate):
            return f"there is no verdict and {refusal(self.estimate)}"
        if self.gain_bits is None or self.gain_bits_stderr is None:
            return f"more data would help to tell: with fewer than these, there is {NO_NUMBER}"
        bits, stderr = self.estimate.in_bits(self.is_rate)
        if not self.would_help:
            return (
                "the estimate has levelled off, so these models would find little more in a longer recording"
            )
        if bits <= _SIGMAS * stderr:
            return "more data would help, if there is any information: none was found in these"
        if self.gain_bits > _SIGMAS * self.gain_bits_stderr:
            return "more data would help: the estimate is still rising"
        return "more data would help: these are too few to show that the estimate has levelled off"

    def plot(self) -> Figure:
        """The estimate against the amount of training data."""
        return learning_figure(self.estimates, self.is_rate, self.size_unit, self.verdict)

    def to_frame(self) -> pd.DataFrame:
        """A row for each amount of training data, as in learning_curve.csv."""
        import pandas as pd

        rows = [
            (size, *quotable_bits(each, self.is_rate), self.unit, each.model, each.trust)
            for size, each in self.estimates.items()
        ]
        return pd.DataFrame(
            rows, columns=[f"training_{self.size_unit}", "bits", "bits_stderr", "unit", "model", "trust"]
        )

    def title(self) -> str:
        return "The estimate against the amount of training data"

    def rows(self) -> Rows:
        rows = [("Verdict", self.verdict)]
        if self.gain_bits is not None and self.gain_bits_stderr is not None:
            gain = amount_text(self.gain_bits, self.gain_bits_stderr, self.estimate, self.is_rate)
            rows.append(("Gain", f"{gain} from the last doubling"))
        return [
            *rows,
            *(
                (f"{size} {self.size_unit}", bits_text(each, self.is_rate))
                for size, each in self.estimates.items()
            ),
            (
                "Limit",
                "a level curve does not show that the bound is tight, since all the models may miss something",
            ),
            *finding_rows(self.estimate.findings),
        ]

    def publish(self, observer: Observer) -> None:
        simulated, names = (
            self.estimate.simulated,
            ("gain_bits", "gain_bits_stderr", "unit", "would_help", "verdict"),
        )
        observer.on_table("learning_curve", labelled(self.to_frame(), simulated))
        observer.on_summary(
            "learning_curve", {"simulated": simulated} | {name: getattr(self, name) for name in names}
        )
        observer.on_figure("learning_curve", self.plot())
        for size, each in self.estimates.items():
            each.publish(observer if each is self.estimate else observer.within(f"sizes/{size}"))
