"""What the simulations of a reaction network and of Langevin equations have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from mlpws.settings.base import Settings


def _flattened(value: Any) -> Any:
    """Restore the names of local parameters, such as `reaction.k`, of which the command line makes mappings."""
    if not isinstance(value, Mapping):
        return value
    flat: dict[str, Any] = {}
    for name, each in value.items():
        if isinstance(each, Mapping):
            flat |= {f"{name}.{key}": each[key] for key in each}
        else:
            flat[name] = each
    return flat


Signal = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    Field(min_length=1),
]


class MechanismSource(Settings):
    """A model, its variables that are the two signals, and its trials. Times are in seconds."""

    path: Path | None = None
    stimulus: Signal
    response: Signal
    parameters: Annotated[dict[str, float], BeforeValidator(_flattened)] = Field(default_factory=dict)
    duration: PositiveFloat = 20.0
    dt: PositiveFloat = 0.1
    burn_in: NonNegativeFloat | None = None  # None: as long as the duration
    n_train: PositiveInt = 200
    n_val: Annotated[int, Field(ge=2)] = 100
    n_test: Annotated[int, Field(ge=2)] | None = None  # None: 600, or fewer if each needs many particles

    @property
    def samples(self) -> int:
        """The number of samples in a trial."""
        return round(min(self.duration / self.dt, 1e18))

    @model_validator(mode="after")
    def _has_signals_and_samples(self) -> Self:
        named = [*self.stimulus, *self.response]
        if twice := [name for name in named if named.count(name) > 1]:
            raise ValueError(f"{twice[0]} is named twice in the stimulus and the response")
        if self.dt > self.duration:
            raise ValueError(f"a duration of {self.duration:g} is shorter than one step of dt={self.dt:g}")
        return self
