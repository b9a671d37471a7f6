"""An input that takes a new value at each frame, and keeps it until the next."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws.arrays import Flags, Floats, Integers, take_particles
from mlpws.errors import MlpwsError
from mlpws.inputs.markov import MarkovProcess, MarkovState
from mlpws.inputs.protocol import InputProcess, NextValue
from mlpws.inputs.state_space import StateSpaceProcess, StateSpaceState


def on_clock(process: InputProcess, frames: Flags | None) -> InputProcess:
    """`process` run on the `[trial, time]` frame clock of some trials, if they have one."""
    if frames is None:
        return process
    if not isinstance(process, StateSpaceProcess | MarkovProcess):
        raise MlpwsError("Only the built-in input processes can be held across frames.")
    return HeldProcess(process, frames)


@dataclass(frozen=True)
class HeldProcess:
    inner: StateSpaceProcess | MarkovProcess
    frames: Flags

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    def start(self, past: Floats) -> "HeldState":
        state = HeldState(
            self.inner.start(past[:, :0]), self.frames, np.zeros((len(past), 1, self.dimension))
        )
        for t in range(past.shape[1]):
            state.advance(past[:, t : t + 1])
        return state


@dataclass
class HeldState:
    inner: StateSpaceState | MarkovState
    frames: Flags
    showing: Floats
    time: int = 0

    def next_value(self) -> "HeldValue":
        return HeldValue(self.inner.next_value(), self._begins, self.showing)

    def advance(self, values: Floats) -> None:
        self.inner.advance(values, where=self._begins)
        self.showing = values
        self.time += 1

    def select(self, ancestors: Integers) -> None:
        self.inner.select(ancestors)
        self.showing = take_particles(self.showing, ancestors)

    @property
    def _begins(self) -> Flags:
        # A trial that opens in mid-frame has still to draw that frame.
        return self.frames[:, self.time] | (self.time == 0)


@dataclass(frozen=True)
class HeldValue:
    fresh: NextValue
    begins: Flags  # [trial]
    showing: Floats

    def draw(self, noise: Floats) -> Floats:
        return np.where(self.begins[:, None, None], self.fresh.draw(noise), self.showing)

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        any_noise = scipy.special.ndtri(uniform.clip(min=1e-16))
        return np.where(self.begins[:, None], self.fresh.noise_of(values, particle, uniform), any_noise)

    def log_prob(self, values: Floats) -> Floats:
        kept = np.where((values == self.showing).all(axis=-1), 0.0, -np.inf)
        return np.where(self.begins[:, None], self.fresh.log_prob(values), kept)


def regular_clock(trials: int, length: int, hold: float) -> Flags | None:
    """A frame every `hold` steps, from the first."""
    if hold == 1:
        return None
    showing = np.floor(np.arange(length) / hold + 1e-9)
    return np.tile(np.diff(showing, prepend=-1) > 0, (trials, 1))
