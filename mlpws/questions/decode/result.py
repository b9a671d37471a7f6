"""A stimulus in time, as the response tells it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.time_units import shown_unit
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import data_label
from mlpws.io.reporting.summary import Rows, finding_rows, with_error
from mlpws.io.results.estimate import sentences, stored_findings
from mlpws.io.results.outcome import Outcome
from mlpws.questions.plots import decoding_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_STORED = 1_000_000  # rows of decoding.csv


@dataclass(frozen=True, kw_only=True)
class Decoding(Outcome):
    """What `decode` returns: the held-out stimulus, inferred from the response before and after it.

    Attributes:
        trial, step, time: Where each decoded step of the stimulus lies, counted from 0.
        stimulus: Its recorded values, `[row, feature]`.
        mean, lower, upper: The decoded values, and a band that should hold the share `level` of the true ones.
        squared_error, squared_error_stderr: Of `mean`, in the stimulus's units.
        explained: The share of the stimulus's variance that `mean` explains.
        coverage: The share of the true values that the band does hold.
        findings, warnings: What the run noticed, as data and as sentences.

    Examples:
        >>> found = mlpws.decode(mlpws.simulate("linear", n_val=50, n_test=100), estimator="pws")
        >>> found.mean.shape, found.explained > 0.5, round(found.coverage, 1)
        ((2000, 1), True, 0.9)
    """

    dataset: str
    simulated: bool
    model: str
    particles: int | None  # None if release 0.4 stored it, and the report is gone
    level: float
    squared_error: float
    squared_error_stderr: float
    explained: float
    coverage: float
    time_unit: str
    is_unit_assumed: bool = False
    findings: list[Finding]
    trial: Integers = field(repr=False, compare=False)
    step: Integers = field(repr=False, compare=False)
    time: Floats = field(repr=False, compare=False)
    stimulus: Floats = field(repr=False, compare=False)
    mean: Floats = field(repr=False, compare=False)
    lower: Floats = field(repr=False, compare=False)
    upper: Floats = field(repr=False, compare=False)

    @property
    def warnings(self) -> list[str]:
        return sentences(self.findings)

    def plot(self) -> Figure:
        """The first unbroken stretch: the stimulus, and what was decoded with its band."""
        breaks = np.flatnonzero((np.diff(self.step) != 1) | (np.diff(self.trial) != 0))
        rows = slice(min(breaks[0] + 1 if len(breaks) else len(self.step), 200))
        values = np.array([each[rows] for each in (self.stimulus, self.mean, self.lower, self.upper)])
        dt = float(np.diff(self.time[rows]).max(initial=0)) if self.time_unit == "s" else None
        return decoding_figure(
            self.time[rows], values, self.level, shown_unit(dt, is_unit_assumed=self.is_unit_assumed)
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each decoded step and feature, as in decoding.csv."""
        import pandas as pd

        steps, features = self.stimulus.shape
        places = {name: getattr(self, name).repeat(features) for name in ("trial", "step", "time")}
        values = {name: getattr(self, name).ravel() for name in ("stimulus", "mean", "lower", "upper")}
        return pd.DataFrame(places | {"feature": np.tile(np.arange(features), steps)} | values)

    def title(self) -> str:
        return f"The stimulus of {data_label(self.dataset, self.simulated)}, decoded from the response"

    def rows(self) -> Rows:
        scored = f"{len(self.step)} held-out steps"
        if self.particles is not None:
            scored += f", with {self.particles} particles"
        if self.stimulus.size > _MOST_STORED:
            scored += f"; decoding.csv holds the first {_MOST_STORED:,} values"
        return [
            ("Explained", f"{self.explained:.1%} of the stimulus's variance"),
            ("Error", f"a mean square of {with_error(self.squared_error, self.squared_error_stderr)}"),
            ("Band", f"the {self.level:.0%} band holds {self.coverage:.1%} of the true values"),
            ("Scored", scored),
            ("Model", self.model),
            *finding_rows(self.findings),
        ]

    def publish(self, observer: Observer) -> None:
        names = "simulated", "squared_error", "squared_error_stderr", "explained", "level", "coverage"
        observer.on_table("decoding", labelled(self.to_frame().head(_MOST_STORED), self.simulated))
        stored = {
            name: getattr(self, name)
            for name in (*names, "dataset", "model", "particles", "time_unit", "is_unit_assumed")
        }
        observer.on_summary("decoding", stored | {"steps": len(self.step)} | stored_findings(self.findings))
        observer.on_figure("decoding", self.plot())
