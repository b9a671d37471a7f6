"""What a run does with its dataset."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from mlpws.settings.base import Settings
from mlpws.settings.datasets import TrialCount
from mlpws.settings.smc import ParticleCount


class Task(Settings):
    @property
    def uses_repeats(self) -> bool:
        return False


class EstimateTask(Task):
    name: Literal["estimate"]


class FitTask(Task):
    name: Literal["fit"]


class Sampling(Task):
    """How much to draw from the channel. None takes the dataset's."""

    trials: TrialCount | None
    length: PositiveInt | None


class GenerateTask(Sampling):
    name: Literal["generate"]


class ValidateTask(Task):
    name: Literal["validate"]
    train_sizes: tuple[PositiveInt, ...]

    @property
    def uses_repeats(self) -> bool:
        return True


class CellsTask(Task):
    name: Literal["cells"]
    hidden_size: PositiveInt
    max_epochs: NonNegativeInt
    validation: bool = False

    @property
    def uses_repeats(self) -> bool:
        return self.validation


class Axis(Settings):
    key: str  # of the input, with an index for a list: `tau.0`
    low: float
    high: float
    log: bool = False

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not (0 if self.log else -float("inf")) < self.low < self.high:
            raise ValueError("an axis needs low < high, and both above 0 on a log scale")
        return self


class CapacityTask(Sampling):
    name: Literal["capacity"]
    search: Literal["adaptive", "grid"]
    axes: Annotated[tuple[Axis, ...], Field(min_length=1, max_length=2)] | None
    grid_size: Annotated[int, Field(ge=2)]
    evaluations: Annotated[int, Field(ge=5)]
    particles: ParticleCount
    final_trials: TrialCount
    stimulus_length: PositiveInt


TaskSettings = Annotated[
    EstimateTask | FitTask | GenerateTask | ValidateTask | CellsTask | CapacityTask,
    Field(discriminator="name"),
]
