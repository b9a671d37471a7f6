"""The result of checking a model against the responses to a repeated stimulus, and reading it back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mlpws.core.findings import Finding
from mlpws.core.wording import counted
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.plots import data_label
from mlpws.io.reporting.summary import Rows, finding_rows
from mlpws.io.results.estimate import sentences, stored_findings
from mlpws.io.results.loading.release_0_4 import OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import trained_fields
from mlpws.io.results.outcome import Outcome
from mlpws.questions.cells.plots import raster_figure, training_figure, validation_figure
from mlpws.runtime.resuming.status import RESULT_FILE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The numbers of a `ValidationResult` that validation.json holds.
_MEASURES = "mean_r_ratio", "reliable_cells", "mean_bits_per_spike", "runaway_repeats"


@dataclass(frozen=True, kw_only=True)
class ValidationResult(Outcome):
    """What `validate` returns. docs/questions.md defines the measures.

    Attributes:
        mean_r_ratio: How well the model's mean response correlates with the data's, relative to how well
            two halves of the data do. It is the mean over the `reliable_cells`, which follow the stimulus.
        median_r_ratio: The median over the same cells.
        mean_bits_per_spike: The gain in log likelihood over Poisson spikes at a constant rate. It is None where no
            cell has both spikes and a likelihood of its own.
        spike_ratio: How many spikes the model generates for each recorded one.
        runaway_repeats: In how many of the `n_repeats` the model, fed its own spikes, ran away.
        rasters, psths: The recorded and generated spikes, and the mean rates, of three cells.
        training_size: The two means for each of `train_sizes`, if any were given.
        by_epoch: The two means after each epoch of training, if `every_epoch` was set.
        findings, warnings: What the run noticed, as data and as sentences.

    Examples:
        >>> data = mlpws.simulate("retina_sim", neurons=[208], repeats=8, length=100)
        >>> checked = mlpws.validate(data, trainer={"threads": 1, "max_epochs": 4})
        >>> checked.n_repeats, checked.reliable_cells, list(checked.to_frame()["cell"])
        (8, 1, ['208'])
    """

    dataset: str
    simulated: bool
    n_repeats: int | None  # None where release 0.4 did not store it
    mean_r_ratio: float | None
    reliable_cells: int
    mean_bits_per_spike: float | None
    runaway_repeats: int
    findings: list[Finding]
    rasters: pd.DataFrame = field(repr=False, compare=False)
    psths: pd.DataFrame = field(repr=False, compare=False)
    training_size: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    by_epoch: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    _cells: pd.DataFrame = field(repr=False, compare=False)

    @property
    def warnings(self) -> list[str]:
        return sentences(self.findings)

    @property
    def median_r_ratio(self) -> float | None:
        return float(self._cells["r_ratio"].median()) if self.reliable_cells else None

    @property
    def spike_ratio(self) -> float | None:
        recorded = self._cells["firing_rate"].sum()
        if not recorded or "model_firing_rate" not in self._cells:  # which release 0.4 did not store
            return None
        return float(self._cells["model_firing_rate"].sum() / recorded)

    def plot(self) -> Figure:
        """Each cell's correlations, its likelihood, and its variance against its mean."""
        return validation_figure(self._cells, data_label(self.dataset, self.simulated))

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell, as in validation.csv."""
        return self._cells.copy()

    def title(self) -> str:
        return f"The model against the repeats of {data_label(self.dataset, self.simulated)}"

    def rows(self) -> Rows:
        ratio = "undefined" if self.mean_r_ratio is None else f"{self.mean_r_ratio:.3f}"
        correlation = (
            f"{ratio} for the model with the data, relative to one half of the repeats with the other; "
            f"the mean of the cells that follow the stimulus ({self.reliable_cells})"
        )
        if self.reliable_cells > 2:
            correlation += f", whose median is {self.median_r_ratio:.3f}"
        gain = "undefined, since no cell has both spikes and a likelihood of its own"
        if self.mean_bits_per_spike is not None:
            gain = f"{self.mean_bits_per_spike:.3f} bits a spike above a constant rate, the mean of the cells"
        spikes = []
        if self.spike_ratio is not None:
            spikes.append(("Spikes", f"{self.spike_ratio:.2f} generated for each recorded one"))
        kind = "simulated" if self.simulated else "recorded"
        repeats = f"{kind} repeats" if self.n_repeats is None else f"{self.n_repeats} {kind} repeats"
        return [
            ("Correlation", correlation),
            ("Likelihood", gain),
            *spikes,
            ("Scored", f"{repeats} of {counted(len(self._cells), 'cell')}"),
            *finding_rows(self.findings),
        ]

    def publish(self, observer: Observer) -> None:
        label = data_label(self.dataset, self.simulated)
        for name, table in (("validation", self._cells), ("rasters", self.rasters), ("psth", self.psths)):
            observer.on_table(name, labelled(table, self.simulated))
        observer.on_figure("validation", self.plot())
        observer.on_figure("rasters", raster_figure(self.rasters, self.psths, label))
        for name, study in (("training_size", self.training_size), ("by_epoch", self.by_epoch)):
            if study is not None:
                observer.on_table(name, labelled(study, self.simulated))
                observer.on_figure(name, training_figure(study, label))
        stored = {name: getattr(self, name) for name in ("simulated", *_MEASURES, "dataset", "n_repeats")}
        observer.on_summary("validation", stored | stored_findings(self.findings))


def read_validation(files: SavedFiles) -> ValidationResult:
    """Read back what `ValidationResult.publish` stored."""
    stored = files.summary("validation")
    trained = trained_fields(files)
    if "findings" not in stored:  # release 0.4 kept these only in its report
        report = OldReport.of(files)
        if files.has(RESULT_FILE):  # the report is then of that estimate
            report = OldReport([], report.dataset)
        stored |= report.shared_fields() | {"n_repeats": report.count_of("repeats")}
    return ValidationResult(
        findings=findings_in(stored),
        rasters=files.table("rasters", text=("cell",)),
        psths=files.table("psth", text=("cell",)),
        training_size=files.table("training_size") if files.has("training_size.csv") else None,
        by_epoch=files.table("by_epoch") if files.has("by_epoch.csv") else None,
        val_loss=trained["val_loss"],
        _cells=files.table("validation", text=("cell",)),
        _origin=trained["_origin"],
        **{name: stored[name] for name in ("dataset", "simulated", "n_repeats", *_MEASURES)},
    )
