"""The law of the input. Times are in the dataset's unit: seconds where it has `dt`, otherwise steps."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from mlpws.settings.base import Settings

Hold = Annotated[float, Field(ge=1)]


class FittedInput(Settings):
    """A law that is learned from the recorded stimulus. What is None is chosen from the data."""

    name: Literal["fitted"] = "fitted"
    order: NonNegativeInt | None = None
    hold: Hold | None = None


class Declared(Settings):
    """The base of the laws that the user states, and that take no notice of the response."""

    features: PositiveInt = 1  # independent copies of the process
    hold: Hold = 1.0  # steps a frame; the process advances once a frame


class Gaussian(Declared):
    """The base of the Gaussian processes."""

    mean: float = 0.0
    # What is played of the Gaussian value: itself, its exponential, or a uniform value of the same mean and spread.
    marginal: Literal["normal", "log_normal", "uniform"] = "normal"


class WhiteInput(Gaussian):
    """Independent normal values."""

    name: Literal["white"] = "white"
    std: PositiveFloat = 1.0


class ArInput(Gaussian):
    """An autoregression: s_t = sum_j coefficients[j] s_(t-1-j) + noise, about the mean."""

    name: Literal["ar"] = "ar"
    coefficients: tuple[float, ...]
    noise_std: PositiveFloat = 1.0
    zero_history: bool = False


class ArmaInput(Gaussian):
    """An autoregression whose noise is sum_j noise_weights[j] xi_(t-j), for standard normal xi."""

    name: Literal["arma"] = "arma"
    coefficients: tuple[float, ...]
    noise_weights: tuple[float, ...]

    @model_validator(mode="after")
    def _has_noise(self) -> Self:
        if not any(self.noise_weights):
            raise ValueError("input.noise_weights needs a value other than 0")
        return self


class OuInput(Gaussian):
    """An Ornstein-Uhlenbeck process with the correlation time `tau`."""

    name: Literal["ou"] = "ou"
    tau: PositiveFloat
    std: PositiveFloat = 1.0


class OuSumInput(Gaussian):
    """A sum of Ornstein-Uhlenbeck processes, each with du = -u dt / tau + sigma dW."""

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
    """A harmonic oscillator that white noise drives. A `damping` of 1 is critical."""

    name: Literal["oscillator"] = "oscillator"
    frequency: PositiveFloat
    damping: PositiveFloat
    std: PositiveFloat = 1.0
    form: Literal["exact", "ar2"] = "exact"


class FilteredInput(Gaussian):
    """White noise through a filter with these coefficients, as `scipy.signal.lfilter` takes them."""

    name: Literal["filtered"] = "filtered"
    numerator: Annotated[tuple[float, ...], Field(min_length=1)]
    denominator: Annotated[tuple[float, ...], Field(min_length=1)] = (1.0,)
    noise_std: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _is_a_filter(self) -> Self:
        if not (any(self.numerator) and self.denominator[0]):
            raise ValueError(
                "input.numerator needs a value other than 0, and input.denominator has to begin with one"
            )
        return self


class ButterworthInput(Gaussian):
    """White noise through a Butterworth filter."""

    name: Literal["butterworth"] = "butterworth"
    cutoff: PositiveFloat | tuple[PositiveFloat, PositiveFloat]  # of a low-pass filter, or the ends of a band
    order: Annotated[int, Field(ge=1, le=12)] = 4
    zero_phase: bool = False  # applied forward and backward, as by filtfilt
    std: PositiveFloat = 1.0  # after the filter


class SpectrumInput(Gaussian):
    """Noise whose power runs straight between the frequencies, and is zero outside them. Only its shape matters."""

    name: Literal["spectrum"] = "spectrum"
    frequencies: tuple[NonNegativeFloat, ...]
    power: tuple[NonNegativeFloat, ...]
    std: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _is_a_spectrum(self) -> Self:
        rising = list(self.frequencies) == sorted(set(self.frequencies))
        if not (rising and len(self.frequencies) == len(self.power) > 1 and any(self.power)):
            raise ValueError(
                "input.frequencies needs two or more rising values, and input.power one for each"
            )
        return self


class LevelsInput(Declared):
    """Independent draws from a few levels, which are equally likely unless they have `probabilities`."""

    name: Literal["levels"] = "levels"
    levels: tuple[float, ...] = (-1.0, 1.0)
    probabilities: tuple[float, ...] | None = None


class MarkovInput(Declared):
    """A Markov chain over a few levels."""

    name: Literal["markov"] = "markov"
    levels: tuple[float, ...]
    transition: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if {len(self.transition), *map(len, self.transition)} != {len(self.levels)}:
            raise ValueError("input.transition needs a row and a column for each level")
        return self


class TelegraphInput(Declared):
    """Random switching between two levels."""

    name: Literal["telegraph"] = "telegraph"
    levels: tuple[float, float] = (-1.0, 1.0)
    dwell: tuple[PositiveFloat, PositiveFloat]  # the mean time spent at each level


class PulsesInput(Declared):
    """Two levels in turn, each of which lasts at least its `shortest` time.

    With `longest`, all times up to that are equally likely. With `dwell`, an exponential time is added, for that mean.
    """

    name: Literal["pulses"] = "pulses"
    levels: tuple[float, float] = (0.0, 1.0)
    shortest: tuple[PositiveFloat, PositiveFloat]
    longest: tuple[PositiveFloat, PositiveFloat] | None = None
    dwell: tuple[PositiveFloat, PositiveFloat] | None = None

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        longer = self.longest or self.dwell
        if not longer or (self.longest and self.dwell) or any(map(float.__lt__, longer, self.shortest)):
            raise ValueError(
                "input=pulses needs either input.longest or input.dwell, and no less than input.shortest"
            )
        return self


class DosesInput(Declared):
    """In each trial, one of the doses from `start` until `stop`."""

    name: Literal["doses"] = "doses"
    doses: Annotated[tuple[float, ...], Field(min_length=1)]
    probabilities: tuple[PositiveFloat, ...] | None = None
    start: NonNegativeFloat = 0.0
    stop: PositiveFloat | None = None
    baseline: float = 0.0
    features: Literal[1] = 1

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        chances = self.probabilities
        if chances and (len(chances) != len(self.doses) or abs(sum(chances) - 1) > 1e-6):
            raise ValueError("input.probabilities needs a value for each dose, and they have to sum to 1")
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("input.stop has to come after input.start")
        return self


class ShuffledInput(Declared):
    """Every level once in each block, in a new random order."""

    name: Literal["shuffled"] = "shuffled"
    levels: Annotated[tuple[float, ...], Field(max_length=64)]
    aligned: bool = False  # whether every trial begins with a block


class ControllerInput(Settings):
    """A linear function of the earlier stimuli and responses, plus normal noise."""

    name: Literal["controller"] = "controller"
    gains: Annotated[tuple[float, ...], Field(min_length=1)]  # on x_(t-1), x_(t-2) and so on
    coefficients: tuple[float, ...] = ()  # on s_(t-1), s_(t-2) and so on
    offset: float = 0.0
    noise_std: PositiveFloat = 1.0

    hold: ClassVar[float] = 1.0


class NetworkInput(Settings):
    """The law that a reaction network or Langevin equations give their own stimulus."""

    name: Literal["network"] = "network"

    hold: ClassVar[float] = 1.0


class LoopInput(Settings):
    """The controller of the benchmark `loop`, which takes its gain from there."""

    name: Literal["loop"] = "loop"

    hold: ClassVar[float] = 1.0


GaussianInput = (
    WhiteInput
    | ArInput
    | ArmaInput
    | OuInput
    | OuSumInput
    | OscillatorInput
    | FilteredInput
    | ButterworthInput
    | SpectrumInput
)
ChainInput = LevelsInput | MarkovInput | TelegraphInput
DeclaredInput = (
    GaussianInput
    | ChainInput
    | PulsesInput
    | DosesInput
    | ShuffledInput
    | ControllerInput
    | LoopInput
    | NetworkInput
)
InputSettings = Annotated[FittedInput | DeclaredInput, Field(discriminator="name")]
