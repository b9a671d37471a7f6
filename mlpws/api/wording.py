"""Messages name options as the command line does. Here they are spelt as Python's arguments."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import yaml

from mlpws.errors import MlpwsError
from mlpws.settings.base import by_name
from mlpws.settings.datasets import DATASETS
from mlpws.settings.estimators import ESTIMATORS
from mlpws.settings.inputs import InputSettings
from mlpws.settings.models import ModelSettings, TrainerSettings
from mlpws.settings.smc import SmcSettings
from mlpws.settings.tasks import TASKS

_GROUPS: dict[str, dict[str, Any]] = {
    "dataset": DATASETS,
    "task": TASKS,
    "estimator": ESTIMATORS,
    "input": by_name(InputSettings),
    "model": by_name(ModelSettings),
    "smc": by_name(SmcSettings),
    "trainer": {"": TrainerSettings},
}
_KEYS = {
    group: {key for kind in kinds.values() for key in kind.model_fields} for group, kinds in _GROUPS.items()
}
_RENAMED = {
    "task.length": "trial_length",
    "task.particles": "search_particles",
    "smc.particles": "particles",
    "dataset": "name",
    "input": "input_model",
}
# Not within quotes or a path, where the same letters are a name of the user's.
_OPTION = re.compile(
    rf"(?<![\w'\"/\\.])({'|'.join(_GROUPS)})(?:\.(\w+))?(?:=(\.\.\.|\[[^\]]*\]|[\w-]+(?:\.\d+)?))?"
)


def argument_for(key: str) -> str:
    """The keys of the dataset and the task are arguments of their own."""
    group, dot, rest = key.partition(".")
    if key in _RENAMED or not rest:
        return _RENAMED.get(key, key)
    return rest if group in ("dataset", "task") else _RENAMED.get(group, group) + dot + rest


def in_python(text: str) -> str:
    return re.sub(r"\bquantity=(\w+)", r'quantity="\1"', _OPTION.sub(_argument, text))


@contextmanager
def errors_in_python() -> Iterator[None]:
    try:
        yield
    except MlpwsError as error:
        error.args = (in_python(str(error)),)
        raise


def _argument(match: re.Match[str]) -> str:
    group, key, value = match.groups()
    if key not in _KEYS[group] and (key or not value):
        return match[0]
    if group == "task" and value in TASKS and not key:
        return f"mlpws.{TASKS[value].function}"
    literal = value if value in (None, "...") else _literal(value)
    name, _, inner = argument_for(f"{group}.{key}" if key else group).partition(".")
    if inner:
        return f'{name}={{"{inner}": {literal or "..."}}}'
    return f"{name}={literal}" if literal else name


def _literal(value: str) -> str:
    parsed = yaml.safe_load(value)
    return json.dumps(parsed) if isinstance(parsed, str | list) else repr(parsed)
