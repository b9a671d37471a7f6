"""What every reader returns."""

from dataclasses import dataclass

from mlpws.arrays import Floats


@dataclass(frozen=True)
class Segment:
    """An unbroken, evenly sampled run of finite values: one trial, or a piece between gaps."""

    s: Floats  # [time, feature]
    x: Floats  # [time, feature]

    def __len__(self) -> int:
        return len(self.s)


@dataclass(frozen=True)
class Recording:
    segments: tuple[Segment, ...]
    dt: float | None  # seconds a step, where known
    warnings: tuple[str, ...] = ()
