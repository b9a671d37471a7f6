"""How Python spells an option."""

import json

from mlpws.core.options import Option
from mlpws.settings.tasks import TASKS

_RENAMED = {
    "task.length": "trial_length",
    "task.particles": "search_particles",
    "smc.particles": "particles",
    "dataset": "name",
    "input": "input_model",
}


def argument_for(key: str) -> str:
    """The keys of the dataset and the task are arguments of their own."""
    group, dot, rest = key.partition(".")
    if key in _RENAMED or not rest:
        return _RENAMED.get(key, key)
    return rest if group in ("dataset", "task") else _RENAMED.get(group, group) + dot + rest


def in_python(option: Option) -> str:
    if option.key == "task":
        return f"mlpws.{TASKS[option.value].function}"
    name, _, inner = argument_for(option.key).partition(".")
    value = option.value
    literal = (
        "..." if value in (None, ...) else json.dumps(value) if isinstance(value, str | list) else repr(value)
    )
    if inner:
        return f'{name}={{"{inner}": {literal}}}'
    return name if value is None else f"{name}={literal}"
