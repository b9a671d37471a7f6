"""One line of time for all segments, with room between them so that no lag reaches from one into another."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.many_signals import ManySignals

USUAL_LONGEST_LAG = 128
_FEW_LAGS = 4  # that are searched even where they span most of a trial
_STEPS_A_LAG = 20  # that a recording needs for each lag which is searched unasked
_WARMUP_SHARE = 0.1  # of a segment, which is at most left out for its incomplete past


@dataclass(frozen=True)
class Timeline:
    """Where the samples lie in time. All arrays are `[sample]`."""

    places: Integers  # on the line
    ages: Integers  # steps since the segment began
    trials: Integers
    steps: Integers  # within the trial
    longest_lag: int
    warmup: int  # the first steps of a segment, which serve only as the past of later ones

    @classmethod
    def of(cls, signals: ManySignals, longest_lag: int | None) -> "Timeline":
        lengths = signals.lengths
        usual = usual_length(lengths)
        if longest_lag is None:
            within_trials = max(usual // 2, min(usual - 1, _FEW_LAGS))
            longest_lag = max(min(USUAL_LONGEST_LAG, within_trials, int(lengths.sum()) // _STEPS_A_LAG), 1)
        segments = np.arange(len(lengths)).repeat(lengths)
        samples = np.arange(len(segments))
        ages = samples - (lengths.cumsum() - lengths)[segments]
        return cls(
            places=samples + longest_lag * (segments + 1),
            ages=ages,
            trials=signals.trials[segments],
            steps=signals.first_steps[segments] + ages,
            longest_lag=longest_lag,
            warmup=max(min(longest_lag, int(_WARMUP_SHARE * usual)), 1),
        )

    @property
    def length(self) -> int:
        """The number of places on the line, which has room at both ends too."""
        return int(self.places[-1]) + 1 + self.longest_lag

    def laid_out(self, values: Floats) -> Floats:
        """Return `[..., sample]` values as `[..., place]`, with zeros between the segments."""
        line = np.zeros((*values.shape[:-1], self.length), np.float32)
        line[..., self.places] = values
        return line


def usual_length(lengths: Integers) -> int:
    """Return the length of the segment in which the median sample lies."""
    ordered = np.sort(lengths)
    return int(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)])
