"""Everything that decides a run. The command line and the Python API both end in a `JobSettings`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import NonNegativeFloat, NonNegativeInt, ValidationError

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.settings.base import Settings
from mlpws.settings.datasets import Custom, DatasetSettings
from mlpws.settings.estimators import ESTIMATORS, EstimatorSettings
from mlpws.settings.inputs import InputSettings
from mlpws.settings.mistakes import explain_mistake
from mlpws.settings.models import GivenModel, ModelSettings, SavedModel
from mlpws.settings.smc import LearnedSmc, SmcSettings
from mlpws.settings.targets import Target, plain
from mlpws.settings.tasks import TaskSettings
from mlpws.settings.trainer import TRAINER_PARTS, LoggerSettings, TrainerSettings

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
    def network(self) -> Target | None:
        """The user's own network, if the model has one."""
        return getattr(self.model, "network", None)

    @property
    def saved_model_files(self) -> list[Path]:
        if not isinstance(self.model, SavedModel):
            return []
        path = self.model.path
        return [path] if path.is_file() else sorted(path.glob("model*.safetensors"))

    def changed(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class JobSettings(Method):
    """A method, with the data that it is used on and the question that it answers."""

    dataset: DatasetSettings
    input: InputSettings
    task: TaskSettings

    @classmethod
    def checked(cls, given: Mapping[str, Any], spell: Callable[[str], str]) -> Self:
        """Return the settings, or raise an MlpwsError of one sentence. `spell` writes a dotted key as it was typed."""
        keys = {key: value for key, value in given.items() if key not in TRAINER_PARTS}
        if isinstance(trainer := keys.get("trainer", {}), Mapping):
            keys["trainer"] = {**{key: given[key] for key in TRAINER_PARTS if key in given}, **trainer}
        try:
            settings = cls.model_validate(keys)
        except ValidationError as error:
            raise MlpwsError(explain_mistake(error, keys, spell)) from None
        if network := settings.network:
            network.check_call(inputs=1)
        if isinstance(settings.dataset, Custom):
            settings.dataset.simulator.check_call("s", "rng")
        return settings

    @property
    def files_read(self) -> list[Path]:
        return [*self.saved_model_files, *(value for _, value in self.dataset if isinstance(value, Path))]

    def with_dataset_keys(self, changes: Mapping[str, Any], origin: str) -> Self:
        """Return the settings with other values for some keys of the dataset, which the user gave in `origin`."""
        keys = dict(self.dataset)
        for key, value in changes.items():
            if isinstance(keys.get(key), dict) and isinstance(value, dict):
                keys[key] = {**keys[key], **value}
            else:
                keys[key] = value
        try:
            return self.changed(dataset=type(self.dataset).model_validate(keys))
        except ValidationError as error:
            raise MlpwsError(explain_mistake(error, keys, lambda key: f"{origin}.{key}")) from None

    def check_combination(self) -> None:
        """Raise an MlpwsError if the task cannot be done with this estimator or model."""
        task = self.task
        if not task.works_with(type(self.estimator)):
            able = [
                str(Option("estimator", name)) for name, kind in ESTIMATORS.items() if task.works_with(kind)
            ]
            raise MlpwsError(
                f"With these options, {Option('task', task.name)} needs {' or '.join(able)}, "
                f"not {Option('estimator', self.estimator.name)}."
            )
        if task.trains and self.has_trained_model:
            raise MlpwsError(
                f"A model that is trained already cannot serve {Option('task', task.name)}, which trains."
            )

    def check_conditioning(self, has_covariates: bool) -> None:
        """Raise an MlpwsError if a choice would ignore covariates, or the response's past in a directed quantity."""
        if self.dataset.quantity == "mutual_information" and not has_covariates:
            return
        wanted = Option("dataset.given") if has_covariates else Option("quantity", self.dataset.quantity)
        for choice, is_able, other in (
            (Option("task", self.task.name), self.task.conditions, Option("task", "estimate")),
            (
                Option("estimator", self.estimator.name),
                self.estimator.channel is not None,
                Option("estimator", "mlpws"),
            ),
            (Option("smc", self.smc.name), not isinstance(self.smc, LearnedSmc), Option("smc", "auto")),
        ):
            if not is_able:
                raise MlpwsError(f"{choice} does not work with {wanted}; use {other}.")

    def as_config(self) -> dict[str, Any]:
        """Return the settings as plain values, laid out as the command line's config is."""
        config = self.model_dump(mode="json", exclude={"trainer": set(self.trainer.flags)})
        config["trainer"] |= plain(self.trainer.flags)
        config |= {key: config["trainer"].pop(key) for key in TRAINER_PARTS}
        return config | {key: config["dataset"].pop(key) for key in TOP_LEVEL if key in config["dataset"]}


class RunSettings(JobSettings):
    """A job of the command line, with the options that only it has. None of those changes a number."""

    logger: LoggerSettings
    checkpoint_seconds: NonNegativeFloat = 5.0
