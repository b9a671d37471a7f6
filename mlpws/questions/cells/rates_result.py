"""The rates of single cells beside their population's, and reading them back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from mlpws.core.errors import MlpwsError
from mlpws.core.wording import counted
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.quoting import NO_NUMBER, is_quotable
from mlpws.io.reporting.summary import Rows, rate_text, with_error
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import read_estimate
from mlpws.questions.cells.plots import cell_rates_figure, contribution_figure, subset_figure
from mlpws.questions.cells.validation_result import ValidationResult, read_validation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_CLEAR = 2.0  # standard errors from zero, which one difference in twenty reaches by chance
_MOST_LISTED = 3  # cells whose contribution the summary gives
_OF_VARIANTS = "noise_effect_bits", "noise_effect_bits_stderr", "reference_bits"


class SubsetRate(NamedTuple):
    """The mean rate of subsets of one size. It is NaN if none of them has a number to quote."""

    rate_bits: float
    rate_bits_stderr: float
    spread: float  # the standard deviation between subsets
    subsets: int
    left_out: int = 0  # further subsets, which have `trust: no`


class Contribution(NamedTuple):
    """What a cell adds to the others: the rate of all, less the rate without it. It is an estimate, and no bound."""

    bits: float
    bits_stderr: float


@dataclass(frozen=True, kw_only=True)
class CellRates(Estimate):
    """What `cell_rates` returns. As an `Estimate`, it is that of all the cells together.

    Attributes:
        cells: Each cell's own `Estimate`, by its name.
        sum_bits, sum_bits_stderr: The sum of the cells' rates, without those in `left_out`. None if that is all.
        redundancy, redundancy_stderr: 1 - population / sum. None unless that sum is clearly above zero, and
            the population and every cell have a number to quote.
        by_size: For each of `sizes`, the `rate_bits` of a random subset of so many cells, with its `rate_bits_stderr`,
            and its `spread` between the `subsets`. Those with `trust: no` are not among them, and number `left_out`.
        contributions: What each cell adds to the others, by its name, as `bits` and `bits_stderr` in the rate's unit.
        noise_effect_bits, noise_effect_bits_stderr: The rate of the cells, less that of cells which answer the stimulus
            alike but are independent given it. Above zero, the noise that they share helps.
        reference_bits: The rate of all cells under the simpler models that those two come from.
        validation: The population model's check on repeats, if that was asked for.

    Examples:
        >>> data = mlpws.simulate("retina_sim", neurons=[5, 6], repeats=8, length=100)
        >>> rates = mlpws.cell_rates(data, estimator="pws", particles=32)
        >>> list(rates.to_frame()["cell"]), rates.sum_bits > rates.cells["5"].rate_bits
        (['5', '6'], True)
    """

    cells: dict[str, Estimate] = field(repr=False)
    by_size: dict[int, SubsetRate] = field(default_factory=dict, repr=False)
    sum_bits: float | None = None
    sum_bits_stderr: float | None = None
    redundancy: float | None = None
    redundancy_stderr: float | None = None
    contributions: dict[str, Contribution] = field(default_factory=dict, repr=False)
    noise_effect_bits: float | None = None
    noise_effect_bits_stderr: float | None = None
    reference_bits: float | None = None
    validation: ValidationResult | None = field(default=None, repr=False, compare=False)

    @property
    def left_out(self) -> list[str]:
        """The names of the cells that have no number to quote."""
        return [name for name, single in self.cells.items() if not is_quotable(single)]

    @property
    def shared_noise(self) -> Literal["helps", "harms", "unclear"] | None:
        """Whether the noise that the cells share clearly raises their rate or lowers it. None if it is not known."""
        if self.noise_effect_bits is None or self.noise_effect_bits_stderr is None:
            return None
        if abs(self.noise_effect_bits) <= _CLEAR * self.noise_effect_bits_stderr:
            return "unclear"
        return "helps" if self.noise_effect_bits > 0 else "harms"

    def plot(self) -> Figure:
        """Each cell's rate and what it adds to the others, and the sum of the rates beside the population's."""
        return cell_rates_figure(self, self.cells, (self.sum_bits, self.sum_bits_stderr), self.contributions)

    def plot_contributions(self) -> Figure:
        """What each cell adds against its rate alone, and the effect of shared noise."""
        if not self.contributions:
            raise MlpwsError(
                "No contributions were found; they need two cells or more, and a population's rate."
            )
        effect = self.noise_effect_bits, self.noise_effect_bits_stderr
        return contribution_figure(self, self.cells, self.contributions, effect)

    def plot_sizes(self) -> Figure:
        """The rate against the number of cells, beside what independent information would give."""
        each = None if self.sum_bits is None else self.sum_bits / (len(self.cells) - len(self.left_out))
        return subset_figure(self, self.sizes(), each)

    def sizes(self) -> pd.DataFrame:
        """A row for each number of cells, as in sizes.csv."""
        import pandas as pd

        if not self.by_size:
            raise MlpwsError("No subsets were scored; give cell_rates their sizes, as in sizes=[1, 10, 40].")
        rows = [(size, *rate) for size, rate in self.by_size.items()]
        return pd.DataFrame(rows, columns=["cells", *SubsetRate._fields])

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell, as in cells.csv. A cell with `trust: no` has no numbers there."""
        import pandas as pd

        parts = "rate_bits", "rate_bits_stderr", "mi", "mi_stderr"
        table = pd.DataFrame(
            {"cell": name}
            | {part: getattr(single, part) if is_quotable(single) else math.nan for part in parts}
            | {"particles": single.particles, "trust": single.trust}
            for name, single in self.cells.items()
        )
        if self.contributions:
            table[["adds_bits", "adds_bits_stderr"]] = list(self.contributions.values())
        return table

    def rows(self) -> Rows:
        rows = [("Sum of cells", self._sum_text())]
        if self.redundancy is not None and self.redundancy_stderr is not None:
            share = with_error(self.redundancy, self.redundancy_stderr)
            rows.append(
                ("Redundancy", f"{share}, which is 1 - the population's rate / the sum of the cells'")
            )
        elif self.left_out or not is_quotable(self):
            rows.append(
                ("Redundancy", f"{NO_NUMBER}, because it needs those of the population and of every cell")
            )
        rows += self._contribution_rows()
        rows += [(f"{counted(size, 'cell')}", self._subset_text(rate)) for size, rate in self.by_size.items()]
        return rows + super().rows()

    def _contribution_rows(self) -> Rows:
        if not self.contributions or self.reference_bits is None:
            return []
        unit = self.shown_unit
        ranked = sorted(self.contributions.items(), key=lambda item: -item[1].bits)
        most = ", ".join(f"{rate_text(*adds, unit)} (cell {name})" for name, adds in ranked[:_MOST_LISTED])
        clear = sum(each.bits > _CLEAR * each.bits_stderr for each in self.contributions.values())
        rows = [
            (
                "Cells add",
                f"{clear} of the {len(ranked)} cells clearly add to the others; the most are {most}",
            )
        ]
        if self.noise_effect_bits is not None and self.noise_effect_bits_stderr is not None:
            verdict = "has no clear effect" if self.shared_noise == "unclear" else self.shared_noise
            effect = rate_text(self.noise_effect_bits, self.noise_effect_bits_stderr, unit)
            rows.append(("Shared noise", f"{verdict}: the rate less that of independent cells is {effect}"))
        text = (
            "These are differences and no bounds. They come from models without hidden layers, under which all cells "
            f"convey {unit.rate_text(self.reference_bits)}"
        )
        return [*rows, ("Reference", text)]

    def _sum_text(self) -> str:
        if self.sum_bits is None or self.sum_bits_stderr is None:
            lacking = (
                "no cell has one"
                if len(self.left_out) == len(self.cells)
                else "it counted cells that have none"
            )
            return f"{NO_NUMBER}, because {lacking}"
        text = rate_text(self.sum_bits, self.sum_bits_stderr, self.shown_unit)
        if self.left_out:
            text += f", without the cells that have {NO_NUMBER} ({', '.join(self.left_out)})"
        return text

    def _subset_text(self, rate: SubsetRate) -> str:
        if not rate.subsets:
            return f"{NO_NUMBER}, because no subset has one"
        bits = rate_text(rate.rate_bits, rate.rate_bits_stderr, self.shown_unit)
        text = f"{bits}, the mean of {counted(rate.subsets, 'subset')}"
        if rate.left_out:
            text += f", without {rate.left_out} more, for which there is {NO_NUMBER}"
        return text

    def publish(self, observer: Observer) -> None:
        if self.validation:
            self.validation.publish(observer)
        totals: dict[str, Any] = {"trust": self.trust, "left_out": self.left_out}
        if is_quotable(self):
            totals |= {"population_bits": self.rate_bits, "population_bits_stderr": self.rate_bits_stderr}
        for name in ("sum_bits", "sum_bits_stderr", "redundancy", "redundancy_stderr", *_OF_VARIANTS):
            if getattr(self, name) is not None:
                totals[name] = getattr(self, name)
        if self.contributions:
            totals["contributions"] = [list(each) for each in self.contributions.values()]
        observer.on_table("cells", labelled(self.to_frame(), self.simulated))
        observer.on_summary("redundancy", {"simulated": self.simulated, **totals})
        observer.on_figure("cells", self.plot())
        if self.contributions:
            observer.on_figure("contributions", self.plot_contributions())
        if self.by_size:
            observer.on_table("sizes", labelled(self.sizes(), self.simulated))
            observer.on_figure("sizes", self.plot_sizes())
        super().publish(observer)


def read_cell_rates(files: SavedFiles) -> CellRates:
    """Read back what `CellRates.publish` stored, and each cell's own result."""
    stored = files.summary("redundancy")
    population = read_estimate(files)
    cells = {}
    for name in files.table("cells", text=("cell",))["cell"]:
        cells[name] = read_estimate(files.within(f"cells/{name}"))
        log = population._origin.log.within(f"cells/{name}")
        # The task wrote each cell's files as it went, so `save` expects them in the log.
        cells[name]._origin.log.replay(log)
        cells[name].publish(log)
    totals = ["sum_bits", "sum_bits_stderr", "redundancy", "redundancy_stderr"]
    # Release 0.4 counted estimates with `trust: no` in these, which are then not to be quoted.
    if "left_out" not in stored and not all(map(is_quotable, cells.values())):
        totals = []
    elif not is_quotable(population):
        totals = ["sum_bits", "sum_bits_stderr"]
    sizes = files.table("sizes").itertuples(index=False) if files.has("sizes.csv") else ()
    return CellRates.extending(
        population,
        [],
        cells=cells,
        by_size={size: SubsetRate(*rate) for size, *rate in sizes},
        validation=read_validation(files) if files.has("validation.json") else None,
        contributions={
            name: Contribution(*each)
            for name, each in zip(cells, stored.get("contributions", ()), strict=False)
        },
        **{name: stored.get(name) for name in (*totals, *_OF_VARIANTS)},
    )
