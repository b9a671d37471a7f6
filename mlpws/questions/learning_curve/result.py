"""A learning curve as a result: its verdict, its picture, and reading it back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.policy import POLICY
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import (
    BLUE,
    add_caution,
    bits_label,
    counted_axis,
    panels,
    shown_bits,
)
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable, quotable_bits, refusal
from mlpws.io.reporting.summary import Rows, amount_text, bits_text, finding_rows
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.loading.release_0_4 import BareEstimate
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import read_estimate
from mlpws.io.results.outcome import Outcome
from mlpws.io.results.record import Record
from mlpws.runtime.resuming.status import RESULT_FILE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SIGMAS = 2  # standard errors, from which a gain or an estimate counts as clear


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
        """The estimate from all the data."""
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
        return _figure(self.estimates, self.is_rate, self.size_unit, self.verdict)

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
            rows.append(("Gain", f"{gain} from the last doubling of the training data"))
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
        simulated = self.estimate.simulated
        names = "gain_bits", "gain_bits_stderr", "unit", "would_help", "verdict"
        observer.on_table("learning_curve", labelled(self.to_frame(), simulated))
        observer.on_summary(
            "learning_curve", {"simulated": simulated} | {name: getattr(self, name) for name in names}
        )
        observer.on_figure("learning_curve", self.plot())
        for size, each in self.estimates.items():
            each.publish(observer if each is self.estimate else observer.within(f"sizes/{size}"))


def _figure(estimates: Mapping[int, Record], as_rate: bool, size_unit: str, verdict: str) -> Figure:
    figure, (axes,) = panels(size=(6.5, 3.9))
    like = estimates[max(estimates)]  # whose units all are shown in
    bits, stderrs = np.array([shown_bits(each, as_rate, like) for each in estimates.values()]).T
    axes.errorbar(list(estimates), bits, stderrs, fmt="o-", color=BLUE, capsize=3)
    if left_out := [f"{size:,}" for size, each in estimates.items() if not is_quotable(each)]:
        add_caution(figure, f"Left out, with {NO_NUMBER}: {' and '.join(left_out)} {size_unit}")
        axes.set_xlim(0.8 * min(estimates), 1.25 * max(estimates))
    counted_axis(axes, list(estimates))
    axes.set(xlabel=f"training data ({size_unit})", ylabel=bits_label(like, as_rate))
    axes.set_ylim(min(0, axes.get_ylim()[0]), 1.08 * axes.get_ylim()[1])
    axes.set_title(verdict, size="medium", wrap=True)
    return figure


def read_learning_curve(files: SavedFiles) -> LearningCurve:
    """Read back what `LearningCurve.publish` stored. Release 0.4 kept only a row of each smaller estimate."""
    stored = files.summary("learning_curve")
    table = files.table("learning_curve", text=("model",))
    whole = read_estimate(files)
    is_rate = stored["unit"] != "bits"
    sizes = table.iloc[:, 0].tolist()
    estimates: dict[int, Estimate] = {}
    for size, row in zip(sizes[:-1], table.to_dict("records"), strict=False):
        if (part := files.within(f"sizes/{size}")).has(RESULT_FILE):
            estimates[size] = read_estimate(part)
        else:
            estimates[size] = BareEstimate.beside(
                whole, row["bits"], row["bits_stderr"], is_rate, row["model"]
            )
    return LearningCurve(
        estimates=estimates | {sizes[-1]: whole},
        size_unit=table.columns[0].removeprefix("training_"),
        is_rate=is_rate,
        val_loss=whole.val_loss,
        _origin=whole._origin,
        # Release 0.4 stored a gain even beside `trust: no`, and that is not to be quoted.
        **{name: stored[name] if is_quotable(whole) else None for name in ("gain_bits", "gain_bits_stderr")},
    )
