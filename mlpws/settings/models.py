"""Learned channels and their training."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings

OutputName = Literal["auto", "gaussian", "mixture", "flow", "poisson", "bernoulli"]

Width = Annotated[int, Field(ge=1, le=4096)]
SmallCount = Annotated[int, Field(ge=1, le=64)]


class Model(Settings):
    output: OutputName = "auto"
    rank: NonNegativeInt = 0
    components: SmallCount = 3


class LstmModel(Model):
    name: Literal["lstm"] = "lstm"
    hidden_size: Width = 32
    num_layers: SmallCount = 2
    bfloat16: bool = False
    backend: Literal["numba", "torch"] = "numba"


class CnnModel(Model):
    name: Literal["cnn"] = "cnn"
    hidden_size: Width = 32
    num_layers: SmallCount = 4
    kernel_size: Width = 8
    bfloat16: bool = False
    backend: Literal["numba", "torch"] = "numba"


class GlmModel(Model):
    name: Literal["glm"] = "glm"
    stimulus_lags: Width = 20
    history_lags: Width = 20


class AutoModel(Settings):
    """The best of a few channels, by validation likelihood."""

    name: Literal["auto"] = "auto"
    output: OutputName = "auto"
    rank: NonNegativeInt | None = None
    hidden_size: Width = 32
    num_layers: SmallCount = 2


class SavedModel(Settings):
    name: Literal["saved"]
    path: Path  # a model file, or the directory of the run that saved it


NetworkSettings = Annotated[LstmModel | CnnModel | GlmModel, Field(discriminator="name")]
ModelSettings = Annotated[
    LstmModel | CnnModel | GlmModel | AutoModel | SavedModel, Field(discriminator="name")
]


class TrainerSettings(Settings):
    max_epochs: NonNegativeInt = 100
    patience: PositiveInt = 20
    learning_rate: PositiveFloat = 0.01
    schedule: Literal["one_cycle", "constant"] = "one_cycle"
    weight_decay: NonNegativeFloat = 0.05
    batch_size: PositiveInt = 64
    gradient_clip: PositiveFloat = 1.0
    threads: PositiveInt = 1
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
