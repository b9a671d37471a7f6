"""The rates of single cells beside their population's."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from mlpws.errors import MlpwsError
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.spike_plots import cell_rates_figure, subset_figure
from mlpws.io.reporting.summary import Rows, with_error
from mlpws.results.estimate import Estimate
from mlpws.results.validation import ValidationResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class SubsetRate(NamedTuple):
    """The mean rate of subsets of one size."""

    rate_bits: float
    rate_bits_stderr: float
    spread: float  # the standard deviation between subsets
    subsets: int


@dataclass(frozen=True, kw_only=True)
class CellRates(Estimate):
    """What `cell_rates` returns. As an `Estimate`, it is that of all the cells together.

    Attributes:
        cells: Each cell's own `Estimate`, by its name.
        sum_bits, sum_bits_stderr: The sum of the cells' rates.
        redundancy, redundancy_stderr: 1 - population / sum. None unless that sum is clearly above zero.
        by_size: For each of `sizes`, the `rate_bits` of a random subset of so many cells, with its `rate_bits_stderr`,
            and its `spread` between the `subsets`.
        validation: The population model's check on repeats, if that was asked for.

    Examples:
        >>> data = mlpws.simulate("retina_sim", neurons=[5, 6], repeats=8, length=100)
        >>> rates = mlpws.cell_rates(data, estimator="pws", particles=32)
        >>> list(rates.to_frame()["cell"]), rates.sum_bits > rates.cells["5"].rate_bits
        (['5', '6'], True)
    """

    cells: dict[str, Estimate] = field(repr=False)
    by_size: dict[int, SubsetRate] = field(default_factory=dict, repr=False)
    sum_bits: float
    sum_bits_stderr: float
    redundancy: float | None = None
    redundancy_stderr: float | None = None
    validation: ValidationResult | None = field(default=None, repr=False, compare=False)

    def plot(self) -> Figure:
        """Each cell's rate, and their sum beside the population's."""
        return cell_rates_figure(self, self.cells, (self.sum_bits, self.sum_bits_stderr))

    def plot_sizes(self) -> Figure:
        """The rate against the number of cells, beside what independent information would give."""
        table = self.sizes()
        each = self.sum_bits / len(self.cells)
        return subset_figure(self, table["cells"], table["rate_bits"], table["rate_bits_stderr"], each)

    def sizes(self) -> pd.DataFrame:
        """A row for each number of cells, as in sizes.csv."""
        import pandas as pd

        if not self.by_size:
            raise MlpwsError("No subsets were scored; give cell_rates their sizes, as in sizes=[1, 10, 40].")
        rows = [(size, *rate) for size, rate in self.by_size.items()]
        return pd.DataFrame(rows, columns=["cells", *SubsetRate._fields])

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
        for size, rate in self.by_size.items():
            bits = with_error(rate.rate_bits, rate.rate_bits_stderr)
            rows.append(
                (f"{size} cell(s)", f"{bits} bit/{self.time_unit}, the mean of {rate.subsets} subset(s)")
            )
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
        if self.by_size:
            observer.on_table("sizes", labelled(self.sizes(), self.simulated))
            observer.on_figure("sizes", self.plot_sizes())
        super().publish(observer)
