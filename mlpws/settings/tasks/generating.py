"""The tasks that draw responses from a channel."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from mlpws.settings.base import Settings
from mlpws.settings.datasets import TrialCount
from mlpws.settings.estimators import Estimator
from mlpws.settings.smc import ParticleCount
from mlpws.settings.tasks.base import Task

MOST_AXES = 7  # of a capacity search, which needs some eight inputs for each


class Sampling(Task):
    """The base of the tasks that draw trials from the channel. A length that is None is the dataset's."""

    trials: TrialCount | None = None
    length: PositiveInt | None = None

    @property
    def takes_clock(self) -> bool:
        return False

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.marginalises


class GenerateTask(Sampling):
    """Estimate the information on trials that are drawn from the channel itself, by default as many as are tested."""

    name: Literal["generate"] = "generate"

    function = "generate"


class ValidateTask(Task):
    """Hold each cell's model against its responses to a repeated stimulus."""

    name: Literal["validate"] = "validate"
    train_sizes: tuple[PositiveInt, ...] = ()
    every_epoch: bool = False

    function = "validate"

    @property
    def uses_repeats(self) -> bool:
        return True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned" and estimator.marginalises


class Axis(Settings):
    """A range of one option of the input, along which the capacity is sought."""

    key: str  # of the input, with an index for a list: `tau.0`
    low: float
    high: float
    log: bool = False

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("an axis needs low < high, and both above 0 on a log scale")
        return self

    def at(self, share: float) -> float:
        """Return the value that lies this share of the way from `low` to `high`."""
        if self.log:
            return float(self.low * (self.high / self.low) ** share)
        return float(self.low + (self.high - self.low) * share)

    def share_of(self, value: float) -> float:
        """Return the share of the way at which a value lies, or the nearer end if it lies outside."""
        value = min(max(value, self.low), self.high)
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class CapacityTask(Sampling):
    """Find the input that the channel transmits best, among those of the experiment's power or of its levels.

    A number of trials that is None is set by their length.
    """

    name: Literal["capacity"] = "capacity"
    family: Literal["spectrum", "telegraph", "pulses", "levels"] | None = None  # None: the experiment's own
    search: Literal["adaptive", "grid"] = "adaptive"
    axes: Annotated[tuple[Axis, ...], Field(min_length=1, max_length=MOST_AXES)] | None = None
    grid_size: Annotated[int, Field(ge=2)] = 8
    evaluations: Annotated[int, Field(ge=5)] | None = None  # None: 16, or 8 for each axis beyond two
    particles: ParticleCount | None = None  # for each input tried
    final_trials: TrialCount | None = None
    stimulus_length: PositiveInt = 30_000

    function = "capacity"
    takes_doses = True

    @model_validator(mode="after")
    def _has_axes_to_search(self) -> Self:
        if self.family == "spectrum" and (self.axes or self.search == "grid"):
            raise ValueError("a free spectrum has no axes and no grid; leave those out, or else the family")
        return self
