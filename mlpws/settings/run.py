"""Everything that decides a run."""

from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt

from mlpws.settings.base import Settings
from mlpws.settings.datasets import DatasetSettings
from mlpws.settings.estimators import EstimatorSettings
from mlpws.settings.inputs import InputSettings
from mlpws.settings.models import ModelSettings, TrainerSettings
from mlpws.settings.smc import SmcSettings
from mlpws.settings.tasks import TaskSettings


class Method(Settings):
    """How information is estimated, whatever the data."""

    seed: NonNegativeInt
    rate_start: NonNegativeInt | None
    estimator: EstimatorSettings
    model: ModelSettings
    trainer: TrainerSettings
    smc: SmcSettings

    @property
    def trains_channel(self) -> bool:
        return self.estimator.name in ("mlpws", "doe") and self.model.name != "saved"


class LoggerSettings(Settings):
    name: Literal["wandb", "csv"]
    mode: Literal["offline", "online", "disabled"] = "disabled"
    project: str | None = None
    entity: str | None = None
    group: str | None = None


class RunSettings(Method):
    dataset: DatasetSettings
    input: InputSettings
    task: TaskSettings
    logger: LoggerSettings
    checkpoint_seconds: NonNegativeFloat = 5.0
