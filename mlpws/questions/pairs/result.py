"""The transfer between every two of a few signals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mlpws.core.time_units import ShownUnit
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.summary import Rows
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.outcome import Outcome
from mlpws.questions.pairs.plots import pair_rows, pairs_figure
from mlpws.questions.pairs.table import PAIR_FIELDS, pairs_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Pairs(Outcome):
    """What `pairwise` returns.

    Attributes:
        estimates: The `Estimate` of each pair, under the names of its source and its target.

    Examples:
        >>> a, noise = np.random.default_rng(0).normal(size=(2, 1500))
        >>> pairs = mlpws.pairwise({"a": a, "b": np.roll(a, 1) + noise}, model="glm", cross_fit=False)
        >>> list(pairs.estimates), pairs.estimates["a", "b"].quantity
        ([('a', 'b'), ('b', 'a')], 'transfer_entropy')
        >>> pairs.save("pairs")
    """

    estimates: dict[tuple[str, str], Estimate]

    def plot(self) -> Figure:
        """A heat map of the rates, with a star where the corrected p-value is below 0.05."""
        return pairs_figure(self.to_frame(), self._shown_unit)

    def to_frame(self) -> pd.DataFrame:
        """A row for each pair, as in pairs.csv. `p_corrected` allows for the number of pairs, by Holm's method."""
        return pairs_table(
            [
                {name: getattr(each, name) for name in PAIR_FIELDS}
                | {"source": source, "target": target, "warnings": " ".join(each.warnings) or None}
                for (source, target), each in self.estimates.items()
            ]
        )

    def title(self) -> str:
        return f"The {next(iter(self.estimates.values())).quantity.replace('_', ' ')} of each pair"

    def rows(self) -> Rows:
        return pair_rows(self.to_frame(), self._shown_unit)

    @property
    def _shown_unit(self) -> ShownUnit:
        return next(iter(self.estimates.values())).shown_unit

    def publish(self, observer: Observer) -> None:
        for number, each in enumerate(self.estimates.values()):
            each._origin.log.replay(own := observer.within(f"pairs/{number}"))
            each.publish(own)
        observer.on_table("pairs", labelled(self.to_frame().fillna({"warnings": ""}), simulated=False))
        observer.on_figure("pairs", self.plot())
