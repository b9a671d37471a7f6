"""What every reader returns."""

from dataclasses import dataclass

from mlpws.arrays import Flags, Floats
from mlpws.findings import Finding


@dataclass(frozen=True)
class Segment:
    """An unbroken, evenly sampled run of finite values: one trial, or a piece between gaps."""

    s: Floats  # [time, feature]
    x: Floats  # [time, feature]
    frames: Flags | None = None  # [time]; where a new frame begins, if the stimulus is held in between

    def __getitem__(self, steps: slice) -> "Segment":
        return Segment(self.s[steps], self.x[steps], None if self.frames is None else self.frames[steps])

    def __len__(self) -> int:
        return len(self.s)


@dataclass(frozen=True)
class Recording:
    segments: tuple[Segment, ...]
    dt: float | None  # seconds a step, where known
    findings: tuple[Finding, ...] = ()
