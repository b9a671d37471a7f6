"""A linear law whose innovations are drawn from a table of recorded ones.

It is right for any joint distribution of the features, however thin or heavy-tailed, if the innovations of different
steps are independent.
"""

from dataclasses import dataclass

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.models.laws.gaussian import NormalValue
from mlpws.models.laws.protocol import after
from mlpws.models.laws.state_space import StateSpaceProcess, StateSpaceState


@dataclass(frozen=True)
class ResampledProcess:
    """A `linear` law whose noise is a random row of the `table`."""

    linear: StateSpaceProcess
    table: Floats  # [row, feature], in the units of the linear law's noise and in random order

    @property
    def dimension(self) -> int:
        return self.linear.dimension

    def start(self, past: Floats) -> "ResampledState":
        return after(ResampledState(self.linear.start(past[:, :0]), self.table), past)


@dataclass(frozen=True)
class ResampledState:
    """The state of a `ResampledProcess`."""

    linear: StateSpaceState
    table: Floats

    def next_value(self) -> "ResampledValue":
        return ResampledValue(self.linear.next_value(), self.table)

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        self.linear.advance(values, where)

    def select(self, ancestors: Integers) -> None:
        self.linear.select(ancestors)


@dataclass(frozen=True)
class ResampledValue:
    """The next value of a `ResampledProcess`. The first feature's noise picks the row."""

    normal: NormalValue
    table: Floats

    def draw(self, noise: Floats) -> Floats:
        rows = (scipy.special.ndtr(noise[..., 0]) * len(self.table)).astype(np.int64)
        return self.normal.draw(self.table[rows.clip(max=len(self.table) - 1)])

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        """Return any noise, since a new value could stand at any place in the table."""
        return np.asarray(scipy.special.ndtri(uniform.clip(min=1e-16)))

    def log_prob(self, values: Floats) -> Floats:
        """Return the linear law's log density, since a table has none.

        It gives a ceiling on the table's entropy, and no filter uses it.
        """
        return self.normal.log_prob(values)
