"""The predictive information as a result: its summary, its picture, and reading it back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.time_units import shown_unit
from mlpws.io.reporting.encoding_plots import lag_scale
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import BLUE, GREY, data_label, panels
from mlpws.io.reporting.summary import Rows, finding_rows, with_error
from mlpws.io.results.estimate import sentences, stored_findings
from mlpws.io.results.loading.release_0_4 import findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import origin_of
from mlpws.io.results.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The fields of a `PredictiveInformation` that prediction.json holds.
_FACTS = "dataset", "simulated", "dt", "is_unit_assumed"
_ARRAYS = "leads", "bits", "bits_stderr", "pairs", "nonlinear_share"


@dataclass(frozen=True, kw_only=True)
class PredictiveInformation(Outcome):
    """What `predictive_information` returns.

    Attributes:
        leads: The steps by which the stimulus lies after the last response that was read, in the order asked for.
        bits, bits_stderr: At each, a lower bound on the information between the response so far and that one value of
            the stimulus. It is zero where the critic did worse than none.
        pairs: How many held-out pairs of a response and a stimulus were scored at each lead.
        nonlinear_share: The share of the folds in which a nonlinear critic did better than a linear one.
        dt: The seconds a step, or None.
        findings, warnings: What the run noticed, as data and as sentences.

    Examples:
        The response shows the stimulus of three steps before, and so tells nothing of any later one.

        >>> s, noise = np.random.default_rng(0).normal(size=(2, 4000))
        >>> found = mlpws.predictive_information(s, np.roll(s, 3) + noise, leads=[-3, -2])
        >>> found.to_frame()["bits"].round(1).tolist()
        [0.5, 0.0]
    """

    dataset: str
    simulated: bool
    dt: float | None
    is_unit_assumed: bool
    findings: list[Finding]
    leads: Integers = field(compare=False)
    bits: Floats = field(compare=False)
    bits_stderr: Floats = field(compare=False)
    pairs: Integers = field(repr=False, compare=False)
    nonlinear_share: Floats = field(repr=False, compare=False)

    @property
    def warnings(self) -> list[str]:
        return sentences(self.findings)

    def plot(self) -> Figure:
        """The information against the lead."""
        step, unit = self._scale
        order = np.argsort(self.leads)
        figure, (axes,) = panels()
        axes.axhline(0, color=GREY, lw=0.5)
        if self.leads.min() < 0 < self.leads.max():
            axes.axvline(0, color=GREY, lw=0.8, ls=":")
            for words, side in (("past ", "right"), (" future", "left")):
                axes.text(0, 1, words, color=GREY, ha=side, va="bottom", transform=axes.get_xaxis_transform())
        axes.errorbar(
            step * self.leads[order],
            self.bits[order],
            self.bits_stderr[order],
            fmt="o-",
            color=BLUE,
            ms=4,
            capsize=2,
        )
        axes.set(xlabel=f"lead of the stimulus over the response ({unit})", ylabel="information (bits)")
        if self.dt is None:
            axes.locator_params("x", integer=True)
        return figure

    def to_frame(self) -> pd.DataFrame:
        """A row for each lead, as in prediction.csv. Its `time` is in seconds, or in steps without `dt`."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in _ARRAYS[1:]}
        return pd.DataFrame({"lead": self.leads, "time": self.leads * (self.dt or 1.0)} | columns)

    def title(self) -> str:
        return (
            f"What the response so far tells of the stimulus, in {data_label(self.dataset, self.simulated)}"
        )

    def rows(self) -> Rows:
        step, unit = self._scale
        rows = []
        for lead, bits, stderr in zip(self.leads, self.bits, self.bits_stderr, strict=True):
            duration = f", at {lead * step:.4g} {unit}" if self.dt and lead else ""
            rows.append((f"Lead {lead}", f"{with_error(bits, stderr)} bits{duration}"))
        critic = "The critic was linear"
        if self.nonlinear_share.any():
            critic = f"A nonlinear critic did better than a linear one in {self.nonlinear_share.mean():.0%} of the fits"
        return [
            *rows,
            (
                "Bound",
                "Each is a lower bound for one value of the stimulus. A lead is in steps, and below 0 is the past.",
            ),
            ("Scored", f"At least {self.pairs.min()} held-out pairs were scored at each lead."),
            ("Method", f"Each response had to tell its own stimulus from other recorded ones. {critic}."),
            *finding_rows(self.findings),
        ]

    def publish(self, observer: Observer) -> None:
        stored = {name: getattr(self, name) for name in _FACTS} | {
            name: getattr(self, name).tolist() for name in _ARRAYS
        }
        observer.on_table("prediction", labelled(self.to_frame(), self.simulated))
        observer.on_summary("prediction", stored | stored_findings(self.findings))
        observer.on_figure("predictive_information", self.plot())

    @property
    def _scale(self) -> tuple[float, str]:
        return lag_scale(self.dt or 1.0, shown_unit(self.dt, is_unit_assumed=self.is_unit_assumed))


def read_prediction(files: SavedFiles) -> PredictiveInformation:
    """Read back what `PredictiveInformation.publish` stored."""
    stored = files.summary("prediction")
    fields: dict[str, Any] = {name: stored[name] for name in _FACTS} | {
        name: np.array(stored[name]) for name in _ARRAYS
    }
    return PredictiveInformation(**fields, findings=findings_in(stored), _origin=origin_of(files))
