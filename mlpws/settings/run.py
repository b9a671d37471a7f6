"""Everything that decides a run. The command line and the Python API both end in a `JobSettings`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, NonNegativeFloat, NonNegativeInt, ValidationError

from mlpws.errors import MlpwsError
from mlpws.settings.base import Settings
from mlpws.settings.datasets import DatasetSettings
from mlpws.settings.estimators import ESTIMATORS, EstimatorSettings
from mlpws.settings.inputs import InputSettings
from mlpws.settings.models import GivenModel, ModelSettings, SavedModel, TrainerSettings
from mlpws.settings.problems import explain_problem
from mlpws.settings.smc import LearnedSmc, SmcSettings
from mlpws.settings.tasks import TaskSettings

# These belong to the dataset, but stand at the top of a config.
TOP_LEVEL = (
    "quantity",
    "n_train",
    "n_val",
    "n_test",
    "length",
    "shift",
    "alpha",
    "beta",
    "gamma",
    "feedback",
)


class Method(Settings):
    """How information is estimated, whatever the data."""

    seed: NonNegativeInt = 0
    rate_start: NonNegativeInt | None = None
    estimator: EstimatorSettings
    model: ModelSettings
    trainer: TrainerSettings = TrainerSettings()
    smc: SmcSettings

    @property
    def has_trained_model(self) -> bool:
        return isinstance(self.model, SavedModel | GivenModel)

    @property
    def trains_channel(self) -> bool:
        return self.estimator.channel == "learned" and not self.has_trained_model

    @property
    def trains_anything(self) -> bool:
        trains_proposal = self.estimator.marginalises and isinstance(self.smc, LearnedSmc)
        return self.trains_channel or trains_proposal or self.estimator.trains_own_networks

    @property
    def saved_model_files(self) -> list[Path]:
        if not isinstance(self.model, SavedModel):
            return []
        path = self.model.path
        return [path] if path.is_file() else sorted(path.glob("model*.safetensors"))

    def changed(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class JobSettings(Method):
    dataset: DatasetSettings
    input: InputSettings
    task: TaskSettings

    @classmethod
    def checked(cls, given: Mapping[str, Any], spell: Callable[[str], str]) -> Self:
        """Or one sentence on what is wrong. `spell` turns a dotted key into the way that it was typed."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise MlpwsError(explain_problem(error, given, spell)) from None

    @property
    def files_read(self) -> list[Path]:
        return [*self.saved_model_files, *(value for _, value in self.dataset if isinstance(value, Path))]

    def check_combination(self) -> None:
        task = self.task
        if not task.works_with(type(self.estimator)):
            able = [f"estimator={name}" for name, kind in ESTIMATORS.items() if task.works_with(kind)]
            raise MlpwsError(
                f"With these options, task={task.name} needs {' or '.join(able)}, "
                f"not estimator={self.estimator.name}."
            )
        if task.trains and self.has_trained_model:
            raise MlpwsError(f"A model that is trained already cannot serve task={task.name}, which trains.")

    def check_conditioning(self, has_covariates: bool) -> None:
        """What does not condition on the response's past or on covariates must not seem to."""
        if self.dataset.quantity == "mutual_information" and not has_covariates:
            return
        wanted = "dataset.given" if has_covariates else f"quantity={self.dataset.quantity}"
        for choice, is_able, other in (
            (f"task={self.task.name}", self.task.conditions, "task=estimate"),
            (f"estimator={self.estimator.name}", self.estimator.channel is not None, "estimator=mlpws"),
            (f"smc={self.smc.name}", not isinstance(self.smc, LearnedSmc), "smc=auto"),
        ):
            if not is_able:
                raise MlpwsError(f"{choice} does not work with {wanted}; use {other}.")

    def as_config(self) -> dict[str, Any]:
        """Laid out as the command line's config is."""
        config = self.model_dump(mode="json")
        return config | {key: config["dataset"].pop(key) for key in TOP_LEVEL if key in config["dataset"]}


def _check_project(name: str) -> str:
    if len(name) > 128 or set(name) & set("/\\#?%:"):
        raise ValueError("W&B takes a project name of at most 128 characters, none of them / \\ # ? % or :")
    return name


class LoggerSettings(Settings):
    name: Literal["wandb", "csv"]
    mode: Literal["offline", "online", "disabled"] = "disabled"
    project: Annotated[str, AfterValidator(_check_project)] | None = None
    entity: str | None = None
    group: str | None = None


class RunSettings(JobSettings):
    """With what only the command line does, none of which changes a number."""

    logger: LoggerSettings
    checkpoint_seconds: NonNegativeFloat = 5.0
