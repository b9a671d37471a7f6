"""An input that takes a new value at each frame, and keeps it until the next."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers, take_particles
from mlpws.core.errors import MlpwsError
from mlpws.models.laws.protocol import (
    CuedState,
    InputProcess,
    NextValue,
    PausableProcess,
    PausableState,
    after,
    is_built_in,
)


def on_clock(process: InputProcess, frames: Flags | None) -> InputProcess:
    """Return `process` as it runs on the `[trial, time]` frame clock of some trials, if they have one."""
    if frames is None:
        return process
    if not is_built_in(process):
        raise MlpwsError("Only the built-in input processes can be held across frames.")
    return HeldProcess(cast(PausableProcess, process), frames)


@dataclass(frozen=True)
class HeldProcess:
    """A law whose `inner` one takes a step only where `frames` marks a new frame."""

    inner: PausableProcess
    frames: Flags

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    def start(self, past: Floats) -> "HeldState":
        blank = np.zeros((len(past), 1, self.dimension))
        return after(HeldState(self.inner.start(past[:, :0]), self.frames, blank), past)


@dataclass
class HeldState:
    """The state of a `HeldProcess`, with the value that each particle is `showing`."""

    inner: PausableState
    frames: Flags
    showing: Floats
    time: int = 0

    def next_value(self) -> "HeldValue":
        fresh = self.inner.next_value() if self._begins.any() else None
        return HeldValue(fresh, self._begins, self.showing)

    def advance(self, values: Floats) -> None:
        if self._begins.any():
            self.inner.advance(values, where=self._begins)
        self.showing = values
        self.time += 1

    def tell(self, cues: Floats) -> None:
        cast(CuedState, self.inner).tell(cues)

    def select(self, ancestors: Integers) -> None:
        self.inner.select(ancestors)
        self.showing = take_particles(self.showing, ancestors)

    @property
    def _begins(self) -> Flags:
        # A trial that opens in mid-frame has still to draw that frame.
        return self.frames[:, self.time] | (self.time == 0)


@dataclass(frozen=True)
class HeldValue:
    """The next value: a `fresh` one in the trials where a frame begins, and elsewhere the one that is showing."""

    fresh: NextValue | None  # None if no frame begins in any trial
    begins: Flags  # [trial]
    showing: Floats

    def draw(self, noise: Floats) -> Floats:
        if self.fresh is None:
            return self.showing.copy()
        return np.where(self.begins[:, None, None], self.fresh.draw(noise), self.showing)

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        any_noise = scipy.special.ndtri(uniform.clip(min=1e-16))
        if self.fresh is None:
            return np.asarray(any_noise)
        return np.where(self.begins[:, None], self.fresh.noise_of(values, particle, uniform), any_noise)

    def log_prob(self, values: Floats) -> Floats:
        kept = np.where((values == self.showing).all(axis=-1), 0.0, -np.inf)
        if self.fresh is None:
            return kept
        return np.where(self.begins[:, None], self.fresh.log_prob(values), kept)


def regular_clock(trials: int, length: int, hold: float) -> Flags | None:
    """Mark a frame every `hold` steps from the first, `[trial, time]`. None if every step is a frame."""
    if hold == 1:
        return None
    showing = np.floor(np.arange(length) / hold + 1e-9)
    return np.tile(np.diff(showing, prepend=-1) > 0, (trials, 1))
