"""The choices of `model`: which channel is learned, or where a learned one comes from."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, model_validator

from mlpws.settings.base import Settings
from mlpws.settings.targets import OptionalCode, OwnCode

OutputName = Literal[
    "auto",
    "gaussian",
    "student",
    "joint_student",
    "skewed",
    "mixture",
    "flow",
    "poisson",
    "negative_binomial",
    "bernoulli",
    "categorical",
    "discretised",
    "censored",
    "inflated",
]

Width = Annotated[int, Field(ge=1, le=4096)]
SmallCount = Annotated[int, Field(ge=1, le=64)]


class Model(Settings):
    """The base of the named networks, with the options of their output."""

    output: OutputName = "auto"
    rank: NonNegativeInt = 0  # of a Gaussian's correlations between features
    components: SmallCount = 3  # of a mixture


class Layered(Model):
    """The base of the networks that are a stack of layers beside a linear term."""

    hidden_size: Width = 32
    # The share of units left out between layers, in training.
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    # The linear term starts from least squares, or starts from zero, or stays at zero.
    linear_term: Literal["fitted", "zero", "none"] = "fitted"
    bfloat16: bool = False  # its eight significant bits could cost information where the noise is very small
    backend: Literal["numba", "torch"] = "numba"


class LstmModel(Layered):
    """A recurrent network."""

    name: Literal["lstm"] = "lstm"
    num_layers: SmallCount = 2


class CnnModel(Layered):
    """A stack of causal convolutions."""

    name: Literal["cnn"] = "cnn"
    num_layers: SmallCount = 4
    kernel_size: Width = 8

    @model_validator(mode="before")
    @classmethod
    def _channels_are_the_width(cls, given: Any) -> Any:
        """Take `channels`, as a convolution's width is usually called, for `hidden_size`."""
        if not isinstance(given, dict) or "channels" not in given:
            return given
        rest = {key: value for key, value in given.items() if key != "channels"}
        return rest if given["channels"] is None else rest | {"hidden_size": given["channels"]}


class Windowed(Model):
    """The base of the networks that read a fixed window of the stimulus, and one of the response's past."""

    stimulus_lags: Width = 20
    history_lags: Width = 20
    traces: Annotated[int, Field(ge=0, le=16)] = 0  # leaky integrals over 4, 8, 16 and more steps


class GlmModel(Windowed):
    """A generalised linear model."""

    name: Literal["glm"] = "glm"


class MlpModel(Windowed):
    """A multilayer perceptron."""

    name: Literal["mlp"] = "mlp"
    hidden_size: Width = 16


class CustomModel(Model):
    """A network of the user's."""

    name: Literal["custom"] = "custom"
    network: OwnCode


class AutoModel(Settings):
    """The winner of a race among channels."""

    name: Literal["auto"] = "auto"
    output: OutputName = "auto"
    rank: NonNegativeInt | None = None
    hidden_size: Width = 32
    num_layers: SmallCount = 2


class SavedModel(Settings):
    """A channel that an earlier run has trained and saved."""

    name: Literal["saved"] = "saved"
    path: Path  # a model file, or the directory of the run that saved it
    network: OptionalCode = None  # where that was one of the user's


class GivenModel(Settings):
    """Trained channels that a Python caller handed over: one, or one for each fold."""

    name: Literal["given"] = "given"
    channels: tuple[Any, ...] = Field(exclude=True)


NetworkSettings = Annotated[
    LstmModel | CnnModel | GlmModel | MlpModel | CustomModel, Field(discriminator="name")
]
ModelSettings = Annotated[
    LstmModel | CnnModel | GlmModel | MlpModel | CustomModel | AutoModel | SavedModel | GivenModel,
    Field(discriminator="name"),
]
