"""How Python spells options and calls, for messages and reports."""

import json
from collections.abc import Mapping
from typing import Any

from mlpws.core.options import Option
from mlpws.settings.targets import name_of
from mlpws.settings.tasks import TASKS

_LONGEST_NAMES = 200  # characters of a list of columns that is still written out
# The command line's keys whose argument has another name.
_RENAMED = {
    "task.length": "trial_length",
    "task.particles": "search_particles",
    "smc.particles": "particles",
    "dataset": "name",
    "input": "input_model",
}


def argument_for(key: str) -> str:
    """Return the argument for a dotted key. The keys of the dataset and the task are arguments of their own."""
    group, _, rest = key.partition(".")
    if key in _RENAMED or not rest:
        return _RENAMED.get(key, key)
    if group in ("dataset", "task"):
        return rest
    return f"{_RENAMED.get(group, group)}.{rest}"


def in_python(option: Option) -> str:
    """Spell an option as a caller would type it, such as `model={"output": "auto"}`."""
    if option.key == "task":
        return f"mlpws.{TASKS[option.value].function}"
    name, _, inner = argument_for(option.key).partition(".")
    if inner:
        return f'{name}={{"{inner}": {_literal(option.value)}}}'
    return name if option.value is None else f"{name}={_literal(option.value)}"


def listed_arguments(arguments: Mapping[str, Any]) -> str:
    """Write out the keyword arguments that are not None, each after a comma."""
    return "".join(f", {key}={_shown(key, value)}" for key, value in arguments.items() if value is not None)


def _literal(value: Any) -> str:
    if value in (None, ...):
        return "..."
    return json.dumps(value) if isinstance(value, str | list) else repr(value)


def _shown(key: str, value: Any) -> str:
    """Return an argument's value as a call shows it. An array of covariates or groups is shown by its `key`."""
    text = name_of(value) if isinstance(value, type) else repr(value)
    if key not in ("given", "group"):
        return text
    names_columns = isinstance(value, str) or text.startswith(("['", "('"))
    return text if names_columns and len(text) < _LONGEST_NAMES else key
