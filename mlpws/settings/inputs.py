"""The law of the input. Times are in the dataset's unit: seconds where it has `dt`, otherwise steps."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from mlpws.settings.base import Settings

Hold = Annotated[float, Field(ge=1)]


class FittedInput(Settings):
    name: Literal["fitted"] = "fitted"
    order: NonNegativeInt | None = None
    hold: Hold | None = None


class Declared(Settings):
    features: PositiveInt = 1  # independent copies of the process
    hold: Hold = 1.0  # steps a frame; the process advances once a frame


class Gaussian(Declared):
    mean: float = 0.0


class WhiteInput(Gaussian):
    name: Literal["white"] = "white"
    std: PositiveFloat = 1.0


class ArInput(Gaussian):
    name: Literal["ar"] = "ar"
    coefficients: tuple[float, ...]
    noise_std: PositiveFloat = 1.0
    zero_history: bool = False


class ArmaInput(Gaussian):
    name: Literal["arma"] = "arma"
    coefficients: tuple[float, ...]
    noise_weights: tuple[float, ...]

    @model_validator(mode="after")
    def _has_noise(self) -> Self:
        if not any(self.noise_weights):
            raise ValueError("input.noise_weights needs a value other than 0")
        return self


class OuInput(Gaussian):
    name: Literal["ou"] = "ou"
    tau: PositiveFloat
    std: PositiveFloat = 1.0


class OuSumInput(Gaussian):
    """du = -u dt / tau + sigma dW for each component."""

    name: Literal["ou_sum"] = "ou_sum"
    tau: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)]
    sigma: tuple[PositiveFloat, ...]
    dt: PositiveFloat | None = None  # one step in the unit of tau, where that is not the dataset's
    unit_variance: bool = False

    @model_validator(mode="after")
    def _one_sigma_a_tau(self) -> Self:
        if len(self.tau) != len(self.sigma):
            raise ValueError("input.tau and input.sigma need the same number of values")
        return self


class OscillatorInput(Gaussian):
    name: Literal["oscillator"] = "oscillator"
    frequency: PositiveFloat
    damping: PositiveFloat
    std: PositiveFloat = 1.0
    form: Literal["exact", "ar2"] = "exact"


class LevelsInput(Declared):
    name: Literal["levels"] = "levels"
    levels: tuple[float, ...] = (-1.0, 1.0)
    probabilities: tuple[float, ...] | None = None


class MarkovInput(Declared):
    name: Literal["markov"] = "markov"
    levels: tuple[float, ...]
    transition: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if {len(self.transition), *map(len, self.transition)} != {len(self.levels)}:
            raise ValueError("input.transition needs a row and a column for each level")
        return self


class TelegraphInput(Declared):
    name: Literal["telegraph"] = "telegraph"
    levels: tuple[float, float] = (-1.0, 1.0)
    dwell: tuple[PositiveFloat, PositiveFloat]  # the mean time spent at each level


GaussianInput = WhiteInput | ArInput | ArmaInput | OuInput | OuSumInput | OscillatorInput
DiscreteInput = LevelsInput | MarkovInput | TelegraphInput
DeclaredInput = GaussianInput | DiscreteInput
InputSettings = Annotated[FittedInput | DeclaredInput, Field(discriminator="name")]
