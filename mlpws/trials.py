"""Paired input and output trajectories."""

from dataclasses import dataclass, replace

from mlpws.arrays import Floats, Integers


@dataclass(frozen=True)
class Trials:
    """Trials of equal length, whose first `warmup` steps are context: never trained on, never scored."""

    s: Floats  # [trial, time, feature]
    x: Floats  # [trial, time, feature]
    groups: Integers  # [trial]; trials with different labels count as independent
    warmup: int = 0

    def __len__(self) -> int:
        return len(self.s)

    def __getitem__(self, index: slice | Integers) -> "Trials":
        return replace(self, s=self.s[index], x=self.x[index], groups=self.groups[index])

    @property
    def length(self) -> int:
        """The number of scored steps."""
        return self.s.shape[1] - self.warmup
