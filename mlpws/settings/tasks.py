"""Each task, declared once: its options, and the estimators that can serve it."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from mlpws.settings.base import Settings, by_name
from mlpws.settings.datasets import TrialCount
from mlpws.settings.estimators import Estimator
from mlpws.settings.smc import ParticleCount
from mlpws.settings.sources import Name

Share = Annotated[float, Field(gt=0, lt=1)]


class Task(Settings):
    """The base of the choices of `task`. conf/task/ explains the options of each."""

    function: ClassVar[str]  # its name in the Python API
    trains: ClassVar[bool] = False  # whether it makes no sense with a saved model
    conditions: ClassVar[bool] = False  # whether it takes the directed quantities and covariates
    takes_doses: ClassVar[bool] = False  # whether it has a way for a stimulus with one value a trial

    @property
    def uses_repeats(self) -> bool:
        """Whether it needs the responses to a repeated stimulus."""
        return False

    @property
    def takes_clock(self) -> bool:
        """Whether its models are told the recording's clock. Stimuli that are generated or decoded have none."""
        return not self.uses_repeats

    def works_with(self, estimator: type[Estimator]) -> bool:
        return True


class EstimateTask(Task):
    """Estimate the information and its rate."""

    name: Literal["estimate"] = "estimate"

    function = "estimate"
    conditions = True
    takes_doses = True


class FitTask(Task):
    """Train the channel, and score no test trial."""

    name: Literal["fit"] = "fit"

    function = "fit"
    trains = True
    conditions = True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned"


class Sampling(Task):
    """The base of the tasks that draw trials from the channel. A size that is None is the dataset's."""

    trials: TrialCount | None = None
    length: PositiveInt | None = None

    @property
    def takes_clock(self) -> bool:
        return False

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.marginalises


class GenerateTask(Sampling):
    """Estimate the information on trials that are drawn from the channel itself."""

    name: Literal["generate"] = "generate"

    function = "generate"


class ValidateTask(Task):
    """Hold each cell's model against its responses to a repeated stimulus."""

    name: Literal["validate"] = "validate"
    train_sizes: tuple[PositiveInt, ...] = ()

    function = "validate"

    @property
    def uses_repeats(self) -> bool:
        return True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned" and estimator.marginalises


class CellsTask(Task):
    """Estimate the rate of each cell alone and of all together, and their redundancy."""

    name: Literal["cells"] = "cells"
    hidden_size: PositiveInt = 20
    max_epochs: NonNegativeInt = 100
    validation: bool = False
    sizes: tuple[PositiveInt, ...] = ()
    subsets: Annotated[int, Field(ge=2)] = 4

    function = "cell_rates"
    trains = True

    @property
    def uses_repeats(self) -> bool:
        return self.validation

    def works_with(self, estimator: type[Estimator]) -> bool:
        return ValidateTask().works_with(estimator) if self.validation else estimator.channel is not None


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


class CapacityTask(Sampling):
    """Find the input of the experiment's power that the channel transmits best."""

    name: Literal["capacity"] = "capacity"
    search: Literal["adaptive", "grid"] = "adaptive"
    axes: Annotated[tuple[Axis, ...], Field(min_length=1, max_length=2)] | None = None
    grid_size: Annotated[int, Field(ge=2)] = 8
    evaluations: Annotated[int, Field(ge=5)] = 16
    trials: TrialCount | None = 200
    particles: ParticleCount = 256
    final_trials: TrialCount = 1000
    stimulus_length: PositiveInt = 30_000

    function = "capacity"
    takes_doses = True


class CompareTask(Task):
    """Test whether the information differs between two conditions."""

    name: Literal["compare"] = "compare"
    other: dict[str, Any] | None = None  # the keys of the dataset that differ in the second condition
    names: tuple[Name, Name] = ("a", "b")

    function = "compare"
    conditions = True
    takes_doses = True


class LearningCurveTask(Task):
    """Estimate the information from several shares of the training data."""

    name: Literal["learning_curve"] = "learning_curve"
    shares: Annotated[tuple[Share, ...], Field(min_length=1)] = (0.125, 0.25, 0.5)

    function = "learning_curve"
    trains = True
    conditions = True
    takes_doses = True

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.channel == "learned" and estimator.marginalises


class DecodeTask(Task):
    """Infer the stimulus from the response, with a band that holds the share `level` of the true values."""

    name: Literal["decode"] = "decode"
    level: Share = 0.9

    function = "decode"
    takes_doses = True

    @property
    def takes_clock(self) -> bool:
        return False

    def works_with(self, estimator: type[Estimator]) -> bool:
        return estimator.marginalises


TaskSettings = Annotated[
    EstimateTask
    | FitTask
    | GenerateTask
    | ValidateTask
    | CellsTask
    | CapacityTask
    | CompareTask
    | LearningCurveTask
    | DecodeTask,
    Field(discriminator="name"),
]
TASKS: dict[str, type[Task]] = by_name(TaskSettings)
