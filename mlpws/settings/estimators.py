"""Each estimator, declared once: its options, and what it can do."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings, by_name


class Estimator(Settings):
    """The base of the choices of `estimator`. Its class variables say what each can do."""

    style: ClassVar[tuple[str, str]]  # a colour and a marker, so that no curve is told by its colour alone
    channel: ClassVar[Literal["learned", "exact"] | None] = None  # the Q(x|s) that it scores with
    marginalises: ClassVar[bool] = False  # over the input's law, so it can score generated trials too
    gives_rate: ClassVar[bool] = True
    trains_own_networks: ClassVar[bool] = False  # besides any channel
    trainer: ClassVar[dict[str, Any]] = {}  # where its defaults differ


class MlPws(Estimator):
    """Path weight sampling with a learned channel."""

    name: Literal["mlpws"] = "mlpws"

    style = "#0072B2", "o"
    channel: ClassVar[Literal["learned", "exact"]] = "learned"
    marginalises = True


class MlPwsOfUsersChannel(MlPws):
    """ML-PWS with a channel that the user has learned. That is taken as it is, but is not known to be exact."""

    channel = "exact"


class Pws(Estimator):
    """Path weight sampling with the true channel of a simulated system."""

    name: Literal["pws"] = "pws"

    style = "#000000", "."
    channel = "exact"
    marginalises = True


class DifferenceOfEntropies(Estimator):
    """The difference between the losses of a model of the response alone and of a learned channel."""

    name: Literal["doe"] = "doe"

    style = "#D55E00", "s"
    channel = "learned"
    trains_own_networks = True


class GaussianApproximation(Estimator):
    """The information that jointly Gaussian signals with the same covariances would have."""

    name: Literal["gaussian"] = "gaussian"

    style = "#009E73", "D"


class Direct(Estimator):
    """The direct method, which counts the words of a discrete response over repeats of one stimulus."""

    name: Literal["direct"] = "direct"
    longest_word: Annotated[int, Field(ge=2, le=64)] | None = (
        None  # steps; None for as long as can be sampled
    )

    style = "#777777", "X"


class Critic(Estimator):
    """The base of the estimators that train a network to tell true pairs of stimulus and response from false ones."""

    width: PositiveInt = 256
    lengths: tuple[PositiveInt, ...] = ()  # further lengths, each with a critic of its own

    gives_rate = False
    trains_own_networks = True
    trainer: ClassVar[dict[str, Any]] = {
        "max_epochs": 500,
        "patience": 100,
        "learning_rate": 0.001,
        "schedule": "constant",
        "weight_decay": 0.0001,
        "batch_size": 256,
        "gradient_clip": 1.0,
    }


class InfoNce(Critic):
    name: Literal["infonce"] = "infonce"

    style = "#E69F00", "^"


class Mine(Critic):
    name: Literal["mine"] = "mine"
    average_decay: Annotated[float, Field(gt=0, le=1)] = 0.1  # the newest batch's weight in the average of Z

    style = "#CC79A7", "v"


class Smile(Critic):
    name: Literal["smile"] = "smile"
    clip: PositiveFloat = 5.0  # the largest size of a score

    style = "#56B4E9", "P"


ContrastiveSettings = InfoNce | Mine | Smile
EstimatorSettings = Annotated[
    MlPws | Pws | DifferenceOfEntropies | GaussianApproximation | Direct | ContrastiveSettings,
    Field(discriminator="name"),
]
ESTIMATORS: dict[str, type[Estimator]] = by_name(EstimatorSettings)
