"""The estimators."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings


class PlainEstimator(Settings):
    name: Literal["mlpws", "pws", "doe", "gaussian"]


class Critic(Settings):
    width: PositiveInt
    lengths: tuple[PositiveInt, ...]  # further lengths, each with a critic of its own


class InfoNce(Critic):
    name: Literal["infonce"]


class Mine(Critic):
    name: Literal["mine"]
    average_decay: Annotated[float, Field(gt=0, le=1)]


class Smile(Critic):
    name: Literal["smile"]
    clip: PositiveFloat


ContrastiveSettings = InfoNce | Mine | Smile
EstimatorSettings = Annotated[PlainEstimator | ContrastiveSettings, Field(discriminator="name")]
