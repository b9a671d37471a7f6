"""Where the trials come from."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings
from mlpws.settings.sources import FileSource, SpikesSource

# A standard error needs two trials.
TrialCount = Annotated[int, Field(ge=2)]
Decay = Annotated[float, Field(gt=-1, lt=1)]


class Simulated(Settings):
    n_train: PositiveInt
    n_val: TrialCount
    n_test: TrialCount
    length: PositiveInt


class Additive(Simulated):
    rho: Decay
    noise_std: PositiveFloat


class Example1(Additive):
    name: Literal["example1"]
    gamma: float


class Example2(Additive):
    name: Literal["example2"]
    alpha: float
    beta: NonNegativeFloat


class Linear(Additive):
    name: Literal["linear"]
    alpha: float


class Bimodal(Additive):
    name: Literal["bimodal"]
    alpha: float
    jump: float
    jump_probability: Annotated[float, Field(gt=0, lt=1)]


class Example3(Simulated):
    name: Literal["example3"]
    alpha: float
    loading: float
    noise_std: PositiveFloat
    factor_tau: PositiveFloat
    outputs: PositiveInt


class Partition(Settings):
    """How a recording becomes trials. What is None is chosen from the data."""

    n_train: PositiveInt | None = None
    n_val: TrialCount | None = None
    n_test: TrialCount | None = None
    length: PositiveInt | None = None
    warmup: NonNegativeInt | None = None
    cross_fit: bool | None = None


class File(Partition, FileSource):
    name: Literal["file"]


class Spikes(Partition, SpikesSource):
    name: Literal["spikes"]


DatasetSettings = Annotated[
    Example1 | Example2 | Example3 | Linear | Bimodal | File | Spikes, Field(discriminator="name")
]
