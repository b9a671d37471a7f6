"""The rates of single cells beside their population's."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.spike_plots import cell_rates_figure
from mlpws.io.reporting.summary import Rows, with_error
from mlpws.results.estimate import Estimate
from mlpws.results.validation import ValidationResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class CellRates(Estimate):
    """What `cell_rates` returns. As an `Estimate`, it is that of all the cells together.

    Attributes:
        cells: Each cell's own `Estimate`, by its name.
        sum_bits, sum_bits_stderr: The sum of the cells' rates.
        redundancy, redundancy_stderr: 1 - population / sum. None unless that sum is clearly above zero.
        validation: The population model's check on repeats, if that was asked for.

    Examples:
        >>> data = mlpws.simulate("retina_sim", neurons=[5, 6], repeats=8, length=100)
        >>> rates = mlpws.cell_rates(data, estimator="pws", particles=32)
        >>> list(rates.to_frame()["cell"]), rates.sum_bits > rates.cells["5"].rate_bits
        (['5', '6'], True)
    """

    cells: dict[str, Estimate] = field(repr=False)
    sum_bits: float
    sum_bits_stderr: float
    redundancy: float | None = None
    redundancy_stderr: float | None = None
    validation: ValidationResult | None = field(default=None, repr=False, compare=False)

    def plot(self) -> Figure:
        """Each cell's rate, and their sum beside the population's."""
        return cell_rates_figure(self, self.cells, (self.sum_bits, self.sum_bits_stderr))

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell, as in cells.csv."""
        import pandas as pd

        parts = "rate_bits", "rate_bits_stderr", "mi", "mi_stderr", "particles"
        columns = {part: [getattr(single, part) for single in self.cells.values()] for part in parts}
        return pd.DataFrame({"cell": list(self.cells), **columns})

    def rows(self) -> Rows:
        rows = [("Sum of cells", f"{with_error(self.sum_bits, self.sum_bits_stderr)} bit/{self.time_unit}")]
        if self.redundancy is not None and self.redundancy_stderr is not None:
            share = with_error(self.redundancy, self.redundancy_stderr)
            rows.append(("Redundancy", f"{share} (1 - population / sum)"))
        return rows + super().rows()

    def publish(self, observer: Observer) -> None:
        if self.validation:
            self.validation.publish(observer)
        totals = {"population_bits": self.rate_bits, "population_bits_stderr": self.rate_bits_stderr}
        for name in ("sum_bits", "sum_bits_stderr", "redundancy", "redundancy_stderr"):
            if getattr(self, name) is not None:
                totals[name] = getattr(self, name)
        observer.on_table("cells", labelled(self.to_frame(), self.simulated))
        observer.on_summary("redundancy", {"simulated": self.simulated, **totals})
        observer.on_figure("cells", self.plot())
        super().publish(observer)
