"""A signal with its trials laid end to end, so that checks run over a whole recording at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.io.readers.wording import quoted


@dataclass(frozen=True)
class TrialSpans:
    """Which rows of a signal belong to each trial."""

    lengths: Integers  # [trial], in steps
    names: Sequence[str] | None = None  # counted from 1 where the file names none

    @classmethod
    def single(cls, steps: int) -> "TrialSpans":
        """Return the spans of one recording that has no trials."""
        return cls(np.array([steps]))

    @property
    def count(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> Integers:
        """The first row of each trial."""
        return np.cumsum(self.lengths) - self.lengths

    def slices(self) -> list[slice]:
        """Return the rows of each trial."""
        return [slice(first, first + steps) for first, steps in zip(self.starts, self.lengths, strict=True)]

    def first_steps(self) -> Flags:
        """Mark the rows at which a trial begins."""
        first = np.zeros(self.lengths.sum(), dtype=bool)
        first[self.starts[self.lengths > 0]] = True
        return first

    def place(self, row: int) -> str:
        """Return where a row lies, as messages say it: `step 3 of trial 2`."""
        trial = int(np.searchsorted(np.cumsum(self.lengths), row, side="right"))
        step = f"step {row - self.starts[trial] + 1}"
        if self.count == 1:
            return step
        return f"{step} of trial {quoted(self.names[trial]) if self.names else trial + 1}"


@dataclass(frozen=True)
class Signal:
    """The stimulus, the response or the covariates, with NaN for what is missing."""

    values: Floats  # [step, feature]
    labels: Sequence[str]  # of the features, as shown in messages
    trials: TrialSpans
