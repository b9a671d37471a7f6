"""Simulated trials of a model in continuous time, and what the rest of this package needs to know of either kind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Floats
from mlpws.core.digests import digest
from mlpws.models.laws.drive import Drive
from mlpws.models.reactions.network import Network
from mlpws.settings.quantities import Quantity
from mlpws.smc.hidden import Block, Observation, View

# Nominal seconds of one operation in one particle. Arithmetic runs over whole rows, and most functions are slow.
_SECONDS_OF = dict.fromkeys("*+-/", 4e-10) | dict.fromkeys(("<", "if", "min", "max", "abs", "sqrt"), 3e-9)
_SECONDS_FUNCTION = 2e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Paths(ABC):
    """Some trials, kept as what it takes to simulate them again whenever a filter needs all that happened in them.

    Each trial has a random stream of its own, so it does not depend on the others.
    """

    key: Sequence[int]  # of the random streams
    starts: Floats  # [trial, variable]
    times: Floats  # at which they were sampled
    columns: Sequence[int] = ()  # the variables that were sampled
    samples: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))  # [trial, time, column]
    drive: Drive | None = None

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def first(self, count: int) -> Self:
        return replace(self, starts=self.starts[:count], drive=self.drive and self.drive[:count])

    def block(self, trials: range) -> Block:
        """Simulate some trials again, for a filter to follow."""
        return Block(
            self.starts[trials], self.course(trials), self.drive and self.drive[trials], float(self.times[0])
        )

    def known(self, trials: range, view: View) -> Floats:
        """Return the variables that a filter knows, at time zero and at the `times`, `[trial, time, variable]`."""
        columns = self.links.columns(view.known)
        later = self.samples[trials][..., [self.columns.index(each) for each in columns]]
        return np.concatenate([self.starts[trials][:, None, columns], later], axis=1)

    def inputs(self, trials: range) -> Floats:
        """Return the `[trial, time, feature]` values of the driven variables, with no features if there are none."""
        return self.drive.during[trials] if self.drive else np.zeros((len(trials), 0, 0))

    def digest(self) -> str:
        """Return a checksum of the model and the trials."""
        return digest(
            self.links.digest(), self.key, self.starts, self.times, self.inputs(range(len(self))), self.step
        )

    @property
    def step(self) -> float | None:
        """The step of the integration, or None if the simulation is exact."""
        return None

    @property
    def spare_halvings(self) -> int:
        """How often the step may still be halved."""
        return 0

    def halved(self, times: int) -> Self:
        """Return the same trials, integrated with a step that is halved so many `times`; -1 doubles it."""
        assert not times
        return self

    @property
    @abstractmethod
    def links(self) -> Network:
        """The model's variables, and which bear on which."""

    @property
    @abstractmethod
    def values_a_trial(self) -> float:
        """How many numbers the course of one trial holds."""

    @abstractmethod
    def course(self, trials: range) -> Any:
        """Return all that happened in some trials."""

    @abstractmethod
    def check_quantity(self, stimulus: Sequence[str], response: Sequence[str], quantity: Quantity) -> None:
        """Raise an MlpwsError if the quantity is infinite, or beyond the filter."""

    @abstractmethod
    def observation(self, scored: Sequence[str], given: Sequence[str] = ()) -> Observation:
        """Set up the forecast of the `scored` variables, which then serves for other trials of the model too."""

    @abstractmethod
    def seconds_a_particle(self, observation: Any) -> float:
        """Return the nominal seconds of one core that it takes to move one particle through one trial."""


class Simulation(NamedTuple):
    """Trials as they were first simulated, with the state in which each ended."""

    paths: Paths
    ends: Floats  # [trial, variable]


def formula_seconds(observation: Observation) -> float:
    """Return the nominal seconds that it takes to work out the formulas of a filter for one particle."""
    operations = (kernels.formulas.OPERATIONS[each] for each in observation.program.code[:, 0])
    return sum(_SECONDS_OF.get(each, _SECONDS_FUNCTION) for each in operations)
