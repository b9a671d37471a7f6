"""Proposals: other laws for the noise that drives the input process, whose own is standard normal.

Acting on the noise, a proposal serves any input process, discrete ones too.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.trials import Trials
from mlpws.models.laws.protocol import NextValue


class NoiseLaw(Protocol):
    """The law from which a proposal draws the input's noise for one step."""

    def draw(self, noise: Floats) -> Floats:
        """Turn standard normal `[trial, particle, feature]` noise into draws from this law."""

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        """Invert `draw` for one `particle` of each trial. Where several inverses exist, `uniform` picks one."""

    def log_ratio(self, values: Floats) -> Floats:
        """Return ln of the standard normal density over this law's, `[trial, particle]`."""


class ProposalState(Protocol):
    """What a proposal remembers of each particle's path."""

    def next_noise(self, prior: NextValue) -> NoiseLaw:
        """Return the law from which to draw the noise that `prior` will turn into the next value."""

    def advance(self, values: Floats) -> Floats | None:
        """Take in the values that were drawn. A twist returns what it adds to each particle's log weight."""

    def select(self, ancestors: Integers) -> None: ...


class TwistedState(ProposalState, Protocol):
    """The state of a proposal whose `horizon` is above 0."""

    log_twist: Floats  # [trial, particle]; what each path's weight owes to the responses still to come

    def end_at(self, time: int) -> None:
        """Read no response from `time` on. That must still lie a horizon ahead, or no step must have been taken."""


class Proposal(Protocol):
    """A way to guide the particles by the response."""

    @property
    def horizon(self) -> int:
        """The steps by which its twist looks ahead. Unless that is 0, only a whole pass estimates a marginal."""

    def start(self, trials: Trials) -> ProposalState:
        """Return the state after the warm-up, with one particle a trial. Of s, it may read only the warm-up."""


@dataclass(frozen=True)
class Widened:
    """The prior with its noise scaled up, which reaches the rare large steps that a sharp channel reveals."""

    factor: float
    horizon = 0

    def start(self, trials: Trials) -> "Widened":
        return self

    def next_noise(self, prior: NextValue) -> "Widened":
        return self

    def advance(self, values: Floats) -> None:
        """It has no memory."""

    def select(self, ancestors: Integers) -> None:
        """It has no memory."""

    def draw(self, noise: Floats) -> Floats:
        return self.factor * noise

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        return values / self.factor

    def log_ratio(self, values: Floats) -> Floats:
        ratio = np.einsum("tpf,tpf->tp", values, values)
        ratio *= 0.5 * self.factor**-2 - 0.5
        ratio += values.shape[-1] * math.log(self.factor)
        return ratio
