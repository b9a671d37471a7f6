"""Paired input and output trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlpws.arrays import Flags, Floats, Integers
from mlpws.digests import digest


@dataclass(frozen=True)
class Trials:
    """Trials of equal length, whose first `warmup` steps are context: never trained on, never scored."""

    s: Floats  # [trial, time, feature]
    x: Floats  # [trial, time, feature]
    groups: Integers  # [trial]; trials with different labels count as independent
    warmup: int = 0
    frames: Flags | None = None  # [trial, time]; where a new frame begins, if the input is held in between

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        if len(parts) == 1:
            return parts[0]
        frames = [part.frames for part in parts if part.frames is not None]
        s, x, groups = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("s", "x", "groups")
        )
        return cls(s, x, groups, parts[0].warmup, np.concatenate(frames) if frames else None)

    def __len__(self) -> int:
        return len(self.s)

    def __getitem__(self, index: slice | Integers) -> "Trials":
        frames = None if self.frames is None else self.frames[index]
        return Trials(self.s[index], self.x[index], self.groups[index], self.warmup, frames)

    def window(self, first: int, steps: int) -> "Trials":
        """Part of every trial, whose first steps are again the warm-up."""
        part = np.s_[:, first : first + steps]
        return Trials(
            self.s[part],
            self.x[part],
            self.groups,
            self.warmup,
            None if self.frames is None else self.frames[part],
        )

    @property
    def length(self) -> int:
        """The number of scored steps."""
        return self.s.shape[1] - self.warmup

    @property
    def digest(self) -> str:
        return digest(self.s, self.x, self.groups, self.warmup, self.frames)

    @property
    def frame_values(self) -> Floats:
        """The inputs with one step a frame, cut to the trial with the fewest."""
        if self.frames is None:
            return self.s
        begins = self.frames.copy()
        begins[:, 0] = True
        kept = begins & (begins.cumsum(axis=1) <= begins.sum(axis=1).min())
        return self.s[kept].reshape(len(self), -1, self.s.shape[2])
