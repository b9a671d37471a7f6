"""What the tasks return for a stimulus with one value a trial."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.dose_cells import Dose, DoseCells, dose_name
from mlpws.core.findings import Finding
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.summary import Rows, finding_rows, with_error
from mlpws.io.results.estimate import Estimate, sentences, stored_findings
from mlpws.io.results.outcome import Outcome
from mlpws.problems.doses.plots import confusion_figure, dose_capacity_figure, dose_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_HEADLINE_ROWS = 3  # of the usual summary, which stay above the rows about the doses


@dataclass(frozen=True, kw_only=True)
class DoseEstimate(Estimate):
    """What `estimate` returns for doses: a total in a cell's time course, `mi` in nats, and no rate.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> dose = np.repeat([0, 1], 40)
        >>> x = 3 * dose[:, None] + rng.normal(size=(80, 4))
        >>> result = mlpws.estimate(dose, x, layout=["trial", "time"])
        >>> round(result.mi / np.log(2)), result.rate_bits, result.told_apart().shape
        (1, None, (2, 2))
    """

    _cells: DoseCells = field(repr=False, compare=False)
    _told_apart: Floats = field(repr=False, compare=False)

    def told_apart(self) -> pd.DataFrame:
        """For each two doses, how often a held-out cell is assigned to the right one of them. Chance is 0.5."""
        return _by_dose(self._told_apart, self._cells.doses)

    def plot(self) -> Figure:
        """The responses to each dose, and how the information grows as more of them is read.

        The responses are not stored with a result, so one that was loaded shows the information alone.
        """
        if not self._cells.x.size:
            return super().plot()
        return dose_figure(self, self._cells)

    def rows(self) -> Rows:
        rows = super().rows()
        return [*rows[:_HEADLINE_ROWS], *self._own_rows(), *rows[_HEADLINE_ROWS:]]

    def _own_rows(self) -> Rows:
        names = list(map(dose_name, self._cells.doses))
        pairs = (
            f"{names[k]} from {names[k + 1]} in {share:.0%}"
            for k, share in enumerate(self._told_apart.diagonal(1))
        )
        return [("Told apart", f"{', '.join(pairs)} of cells; chance is 50%")]

    def publish(self, observer: Observer) -> None:
        observer.on_table(
            "told_apart", labelled(self.told_apart().rename(columns=dose_name).reset_index(), False)
        )
        observer.on_figure("capacity" if self.is_capacity else "doses", self.plot())
        super().publish(observer)


@dataclass(frozen=True, kw_only=True)
class DoseCapacity(DoseEstimate):
    """What `capacity` returns for doses. Its `mi` is a lower bound on the capacity, in nats.

    Attributes:
        probabilities: The best distribution, by dose.
        experiment: The estimate with the doses in the shares that the cells have.

    Examples:
        Two doses that look alike count as one, and so share the half that it would get.

        >>> rng = np.random.default_rng(0)
        >>> dose = np.repeat([0, 1, 2], 60)
        >>> x = 4 * (dose[:, None] > 0) + rng.normal(size=(180, 3))
        >>> found = mlpws.capacity(dose, x, layout=["trial", "time"])
        >>> round(found.mi / float(np.log(2)), 1), round(found.probabilities[0], 1)
        (1.0, 0.5)
    """

    probabilities: dict[Dose, float]
    experiment: Estimate = field(repr=False)

    def plot(self) -> Figure:
        """The best distribution beside the experiment's, and which doses can be told apart."""
        return dose_capacity_figure(self, self._cells, self._told_apart)

    def to_frame(self) -> pd.DataFrame:
        """A row for each dose, as in capacity.csv."""
        import pandas as pd

        best, cells = list(self.probabilities.values()), self._cells
        return pd.DataFrame({"dose": cells.doses, "cells": cells.counts, "probability": best})

    def _own_rows(self) -> Rows:
        own = self.experiment
        best = ", ".join(f"{dose_name(dose)}: {share:.0%}" for dose, share in self.probabilities.items())
        bits = with_error(own.mi * BITS_PER_NAT, own.mi_stderr * BITS_PER_NAT)
        return [
            ("Best doses", best),
            ("Experiment", f"{bits} bits with the doses in the shares that the cells have"),
            *super()._own_rows(),
        ]

    def publish(self, observer: Observer) -> None:
        observer.on_table("capacity", labelled(self.to_frame(), False))
        own = {"experiment_mi": self.experiment.mi, "experiment_mi_stderr": self.experiment.mi_stderr}
        observer.on_summary(
            "capacity", {"simulated": False, "mi": self.mi, "mi_stderr": self.mi_stderr, **own}
        )
        self.experiment.publish(observer.within("experiment"))
        super().publish(observer)


@dataclass(frozen=True, kw_only=True)
class DoseDecoding(Outcome):
    """What `decode` returns for doses. Each cell is assigned the dose that makes its response likeliest.

    Attributes:
        confusion: The share of each dose's held-out cells (rows) that was assigned to each of the `doses` (columns).
        accuracy, accuracy_stderr: The mean of its diagonal.
        decoded: The dose that each cell was assigned. Release 0.4 did not store it.
        n_cells: The cells in the matrix.
        findings, warnings: What the run noticed, as data and as sentences.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> dose = np.repeat(["control", "10 nM"], 40)
        >>> found = mlpws.decode(dose, 4 * (dose[:, None] == "10 nM") + rng.normal(size=(80, 4)))
        >>> found.doses, found.accuracy > 0.9
        (('control', '10 nM'), True)
    """

    doses: tuple[Dose, ...]
    confusion: Floats = field(repr=False, compare=False)
    accuracy: float
    accuracy_stderr: float
    decoded: NDArray[Any] | None = field(repr=False, compare=False)
    n_cells: int
    model: str
    findings: list[Finding]

    @property
    def warnings(self) -> list[str]:
        return sentences(self.findings)

    def plot(self) -> Figure:
        """The confusion matrix."""
        return confusion_figure(self.confusion, self.doses)

    def to_frame(self) -> pd.DataFrame:
        """The confusion matrix, with a row for each true dose, as in confusion.csv."""
        return _by_dose(self.confusion, self.doses)

    def title(self) -> str:
        return "The doses, decoded from the responses"

    def rows(self) -> Rows:
        each = (
            f"{dose_name(dose)}: {share:.0%}"
            for dose, share in zip(self.doses, self.confusion.diagonal(), strict=True)
        )
        percent = with_error(100 * self.accuracy, 100 * self.accuracy_stderr)
        return [
            ("Right", f"{percent}% of the cells of a dose, against {1 / len(self.doses):.0%} by chance"),
            ("By dose", ", ".join(each)),
            ("Scored", f"{self.n_cells} cells, each by a model that never saw it"),
            ("Model", self.model),
            *finding_rows(self.findings),
        ]

    def publish(self, observer: Observer) -> None:
        observer.on_table(
            "confusion", labelled(self.to_frame().rename(columns=dose_name).reset_index(), False)
        )
        numbers = {name: getattr(self, name) for name in ("accuracy", "accuracy_stderr", "n_cells", "model")}
        observer.on_summary("decoding", {"simulated": False, **numbers} | stored_findings(self.findings))
        if self.decoded is not None:
            observer.on_table("decoded", {"cell": range(len(self.decoded)), "dose": self.decoded.tolist()})
        observer.on_figure("confusion", self.plot())


def _by_dose(matrix: Floats, doses: tuple[Dose, ...]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(matrix, pd.Index(doses, name="dose"), list(doses))
