"""The times of events, such as spikes, once they are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding
from mlpws.io.readers.clocks.binning import bin_index
from mlpws.io.readers.keys import idle_key
from mlpws.io.readers.wording import quoted


@dataclass(frozen=True)
class Cell:
    """The events of one cell."""

    name: str
    times: Floats  # seconds
    trials: Integers  # of each event, as an index into the stimulus's trials

    @classmethod
    def of_trials(cls, name: str, trials: Sequence[Floats]) -> "Cell":
        """Return a cell from the times of its events in each trial."""
        counts = [len(each) for each in trials]
        return cls(name, np.concatenate(trials), np.repeat(np.arange(len(trials)), counts))


@dataclass(frozen=True)
class Events:
    """The events of cells that were recorded together, and the times at which any of them was not observed."""

    cells: list[Cell]  # each with its events sorted by trial and then time
    unobserved: Floats  # [span, (start, stop)], seconds
    findings: list[Finding]
    unobserved_in: Mapping[int, Floats] = field(default_factory=dict)  # more such spans, in single trials
    are_named: bool = False  # whether the cells' names are labels that the data gave them

    @property
    def labels(self) -> list[str]:
        """The cells as messages show them."""
        return [f"cell {quoted(cell.name)}" for cell in self.cells]

    def unobserved_spans(self, trial: int) -> Floats:
        """Return all the unobserved spans that hold in a trial."""
        return np.vstack([self.unobserved, *self.unobserved_in.get(trial, ())])

    def unobserved_bins(self, trial: int, start: float, dt: float, bins: int) -> Flags:
        """Mark the bins of a trial that overlap an unobserved span."""
        spans = self.unobserved_spans(trial)
        firsts = bin_index(spans[:, 0], start, dt).clip(0, bins)
        ends = (-bin_index(-spans[:, 1], -start, dt)).clip(0, bins)  # negating makes it round up
        touched = np.zeros(bins, bool)
        for first, end in set(zip(firsts.astype(int), ends.astype(int), strict=True)):
            touched[first:end] = True
        return touched


def refuse_transform(transform: str | None) -> None:
    """Refuse `dataset.transform`, where the stimulus is events."""
    if transform:
        raise idle_key("transform", "the stimulus is event times")
