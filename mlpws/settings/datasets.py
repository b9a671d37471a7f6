"""Where the trials come from."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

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


def _as_cells(value: Any) -> Any:
    if value in ("all", "paper"):
        return value
    cells = [value] if isinstance(value, int) else value
    if not (isinstance(cells, list | tuple) and cells and all(type(cell) is int for cell in cells)):
        raise ValueError("it should be all, paper, a cell's number, or a list such as [4,20]")
    return cells


Neurons = Annotated[Literal["all", "paper"] | tuple[int, ...], BeforeValidator(_as_cells)]


class RetinaWindows(Partition):
    length: PositiveInt
    warmup: NonNegativeInt
    overlap: Annotated[float, Field(ge=0, le=0.9)]
    dt: PositiveFloat
    frame_clock: bool
    neurons: Neurons


class Retina(RetinaWindows):
    name: Literal["retina"]
    path: Path


class RetinaSim(RetinaWindows):
    name: Literal["retina_sim"]
    dt: Annotated[float, Field(ge=0.01, le=0.01)] = 0.01  # the simulated cells are defined on these bins
    repeats: Annotated[int, Field(ge=2, le=2000)]


DatasetSettings = Annotated[
    Example1 | Example2 | Example3 | Linear | Bimodal | File | Spikes | Retina | RetinaSim,
    Field(discriminator="name"),
]
