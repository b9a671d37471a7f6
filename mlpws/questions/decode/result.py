"""A decoded stimulus as a result: its summary, its picture, and reading it back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.time_units import ShownUnit, shown_unit
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import (
    BLUE,
    data_label,
    panels,
)
from mlpws.io.reporting.summary import Rows, finding_rows, with_error
from mlpws.io.results.estimate import sentences, stored_findings
from mlpws.io.results.loading.numbers import facts_in_findings
from mlpws.io.results.loading.release_0_4 import OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import trained_fields
from mlpws.io.results.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_STORED = 1_000_000  # rows of decoding.csv
_MOST_DRAWN = 3  # features of the stimulus, each of which takes a panel
# The numbers of a `Decoding` that decoding.json holds.
_NUMBERS = "squared_error", "squared_error_stderr", "explained", "level", "coverage"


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
        return _figure(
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
            ("Error", f"a mean squared error of {with_error(self.squared_error, self.squared_error_stderr)}"),
            ("Band", f"the {self.level:.0%} band holds {self.coverage:.1%} of the true values"),
            ("Scored", scored),
            ("Model", self.model),
            *finding_rows(self.findings),
        ]

    def publish(self, observer: Observer) -> None:
        names = "simulated", *_NUMBERS, "dataset", "model", "particles", "time_unit", "is_unit_assumed"
        observer.on_table("decoding", labelled(self.to_frame().head(_MOST_STORED), self.simulated))
        stored = {name: getattr(self, name) for name in names}
        observer.on_summary("decoding", stored | {"steps": len(self.step)} | stored_findings(self.findings))
        observer.on_figure("decoding", self.plot())


def _figure(time: Floats, values: Floats, level: float, unit: ShownUnit) -> Figure:
    """Draw a stretch of `values`, which are `[(stimulus, mean, lower, upper), time, feature]`."""
    time = time / unit.size
    features = min(values.shape[2], _MOST_DRAWN)
    figure, axes = panels(features, 1, size=(9, 1.2 + 2.1 * features))
    for feature, each in enumerate(axes):
        stimulus, mean, lower, upper = values[..., feature]
        each.plot(time, stimulus, color="black", lw=1, label="stimulus")
        each.plot(time, mean, color=BLUE, lw=1.4, label="decoded")
        each.fill_between(time, lower, upper, color=BLUE, alpha=0.22, lw=0, label=f"{level:.0%} band")
        each.set_ylabel(f"stimulus {feature + 1}" if values.shape[2] > 1 else "stimulus")
    axes[-1].set_xlabel(f"time ({unit.plural})")
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure


def read_decoding(files: SavedFiles) -> Decoding:
    """Read back what `Decoding.publish` stored."""
    stored, table = files.summary("decoding"), files.table("decoding")
    trained = trained_fields(files)
    features = int(table["feature"].max()) + 1
    steps = len(table) // features  # the file's limit can fall within a step
    columns: dict[str, Any] = {
        name: table[name].to_numpy()[: steps * features].reshape(steps, features) for name in table.columns
    }
    if "findings" not in stored:  # release 0.4 kept these only in its report
        report = OldReport.of(files)
        stored |= report.shared_fields() | {
            "particles": report.count_of("particles"),
            "steps": report.count_of("held-out steps") or steps,
            "time_unit": "step" if (table["time"] == table["step"]).all() else "s",
        }
    findings = findings_in(stored)
    if steps < stored["steps"]:
        cause = f"Only the first {steps} of the {stored['steps']} scored steps were stored"
        findings.append(Finding("unclassified", cause, is_note=True))
    return Decoding(
        findings=findings,
        is_unit_assumed=stored.get("is_unit_assumed", facts_in_findings(findings)["is_unit_assumed"]),
        val_loss=trained["val_loss"],
        _origin=trained["_origin"],
        **{
            name: stored[name]
            for name in ("dataset", "simulated", "model", "particles", "time_unit", *_NUMBERS)
        },
        trial=columns["trial"][:, 0],
        step=columns["step"][:, 0],
        time=columns["time"][:, 0],
        **{name: columns[name] for name in ("stimulus", "mean", "lower", "upper")},
    )
