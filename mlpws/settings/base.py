"""The base of all settings."""

from typing import Any, get_args

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """A group of options that cannot be changed, and in which an unknown key is an error."""

    # A run uses few of the classes, and building a validator for each would add to every start.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def by_name(union: Any) -> dict[str, Any]:
    """The classes of an annotated union of settings, by the name that chooses each."""
    return {kind.model_fields["name"].default: kind for kind in get_args(get_args(union)[0])}
