"""Learned channels and their training."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings

OutputName = Literal["auto", "gaussian", "poisson", "bernoulli"]


class Model(Settings):
    output: OutputName = "auto"
    rank: NonNegativeInt = 0


class LstmModel(Model):
    name: Literal["lstm"] = "lstm"
    hidden_size: PositiveInt = 32
    num_layers: PositiveInt = 2
    backend: Literal["numba", "torch"] = "numba"


class GlmModel(Model):
    name: Literal["glm"] = "glm"
    stimulus_lags: PositiveInt = 20
    history_lags: PositiveInt = 20


NetworkSettings = Annotated[LstmModel | GlmModel, Field(discriminator="name")]


class TrainerSettings(Settings):
    max_epochs: NonNegativeInt = 100
    patience: PositiveInt = 20
    learning_rate: PositiveFloat = 0.01
    weight_decay: NonNegativeFloat = 0.05
    batch_size: PositiveInt = 64
    gradient_clip: PositiveFloat = 1.0
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
