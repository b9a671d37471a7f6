"""The result of `pairwise`, and reading it back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mlpws.core.errors import MlpwsError
from mlpws.core.time_units import ShownUnit
from mlpws.io.reporting.observer import Observer, labelled
from mlpws.io.reporting.summary import Rows
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import origin_of, read_estimate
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
            own = observer.within(f"pairs/{number}")
            each._origin.log.replay(own)
            each.publish(own)
        observer.on_table("pairs", labelled(self.to_frame().fillna({"warnings": ""}), simulated=False))
        observer.on_figure("pairs", self.plot())


def read_pairs(files: SavedFiles) -> Pairs:
    """Read back what `Pairs.publish` stored, or the sweep of `mlpws pairs`."""
    table = files.table("pairs", text=("source", "target"))
    if files.has("sweep.csv"):  # `mlpws pairs` runs a job for each
        jobs = files.table("sweep", text=("job",))
        if (jobs["status"] != "finished").any():
            raise MlpwsError(
                f"Some pairs in {files.directory} have not finished; repeat the command, or load a job's directory."
            )
        parts = [SavedFiles.of_run(files.directory / job) for job in jobs["job"]]
    else:
        parts = [files.within(f"pairs/{number}") for number in range(len(table))]
    pairs = zip(table["source"], table["target"], strict=True)
    return Pairs(estimates=dict(zip(pairs, map(read_estimate, parts), strict=True)), _origin=origin_of(files))
