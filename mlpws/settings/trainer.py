"""How networks are trained, and where that is logged."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from mlpws.settings.base import Settings
from mlpws.settings.targets import OptionalCode, OwnCode

# These belong to the trainer, but stand at the top of a config.
TRAINER_PARTS = "optimizer", "scheduler", "callbacks"


def several(given: Any) -> list[Any]:
    """Return one object, a list of them or a mapping of them as a list, without any that are None or False."""
    if isinstance(given, Mapping) and "_target_" not in given:
        given = list(given.values())
    elif not isinstance(given, list | tuple):
        given = [given]
    return [each for each in given if each not in (None, False)]


class TrainerSettings(Settings):
    """How networks are trained. Any further key is a flag of Lightning's Trainer."""

    model_config = ConfigDict(extra="allow")

    max_epochs: NonNegativeInt = 100
    patience: PositiveInt = 20
    learning_rate: PositiveFloat = 0.01
    schedule: Literal["one_cycle", "constant"] = "one_cycle"
    weight_decay: NonNegativeFloat = 0.05
    batch_size: PositiveInt = 64
    # In an epoch; with few trials, the batches are made smaller to reach this.
    fewest_batches: PositiveInt = 16
    gradient_clip: PositiveFloat | None = 1.0
    averaging: bool = True  # whether a running average of the weights is validated and kept
    threads: PositiveInt = 1
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    optimizer: OptionalCode = None
    scheduler: OptionalCode = None
    callbacks: Annotated[tuple[OwnCode, ...], BeforeValidator(several)] = ()

    @property
    def flags(self) -> dict[str, Any]:
        return self.model_extra or {}

    @property
    def is_customised(self) -> bool:
        """Whether the user has given any flag or part, and so may have brought code into the training."""
        return bool(self.flags or self.optimizer or self.scheduler or self.callbacks)

    def with_epochs_at_most(self, epochs: int) -> "TrainerSettings":
        return self.model_copy(update={"max_epochs": min(self.max_epochs, epochs)})


def _check_project(name: str) -> str:
    if len(name) > 128 or set(name) & set("/\\#?%:"):
        raise ValueError("W&B takes a project name of at most 128 characters, none of them / \\ # ? % or :")
    return name


class LoggerSettings(Settings):
    """Where a run of the command line logs: to W&B or to its own files alone, and to any logger of the user's."""

    name: Literal["wandb", "csv"]
    mode: Literal["offline", "online", "disabled"] = "disabled"
    project: Annotated[str, AfterValidator(_check_project)] | None = None
    entity: str | None = None
    group: str | None = None
    own: OptionalCode = None  # a Lightning logger, beside the named one

    @model_validator(mode="before")
    @classmethod
    def _with_own_logger_and_mode(cls, given: Any) -> Any:
        """Move the keys of a user's logger, which has a `_target_`, into `own`, and fill in W&B's mode.

        That mode is online under `wandb agent`, and otherwise offline.
        """
        if not isinstance(given, Mapping):
            return given
        keys = {key: value for key, value in given.items() if key != "_target_" or value}
        if "_target_" in keys:
            ours: list[str] = []  # any other name is a keyword of the user's logger
            if keys.get("name") == "wandb":
                ours = list(cls.model_fields)
            elif keys.get("name") == "csv":
                ours = ["name"]
            own = {key: keys.pop(key) for key in list(keys) if key not in ours}
            keys = {"name": "csv", **keys, "own": own}
        if keys.get("mode", "") is None:
            keys["mode"] = "online" if os.environ.get("WANDB_SWEEP_ID") else "offline"
        return keys
