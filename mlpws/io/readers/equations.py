"""Langevin equations from a YAML file."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.formats import read_head
from mlpws.io.readers.formats.decoding import to_utf8
from mlpws.io.readers.wording import quoted
from mlpws.settings.equations import EquationsFile
from mlpws.settings.mistakes import explain_mistake

_MOST_BYTES = 1_000_000


class _TextLoader(yaml.BaseLoader):
    """A loader that leaves every value as text, so that `on` and `no` are names, and that refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_equations(path: Path) -> EquationsFile:
    """Read a YAML file that has the key `equations`, and perhaps `parameters`."""
    file = quoted(path, longest=200)
    path, _ = read_head(path, file, str(Option("dataset.path")))
    unreadable = MlpwsError(
        f"{file} is no YAML file with the key `equations`, and under it each variable's drift and noise."
    )
    if path.is_dir() or path.stat().st_size > _MOST_BYTES:
        raise unreadable
    try:
        content = yaml.load(
            to_utf8(path.read_bytes(), file).decode().replace("\N{NO-BREAK SPACE}", " "), _TextLoader
        )
    except yaml.MarkedYAMLError as error:
        line = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise MlpwsError(
            f"{file} is not valid YAML{line}: {error.problem}; indent with spaces, and put formulas in quotes."
        ) from None
    except (MlpwsError, yaml.YAMLError, RecursionError):
        raise unreadable from None
    if not (isinstance(content, dict) and content.get("equations")):
        raise unreadable
    content = {key: value for key, value in content.items() if value != ""}  # a key with nothing under it
    try:
        return EquationsFile.model_validate(content)
    except ValidationError as error:
        raise MlpwsError(f"{file} has a mistake: {explain_mistake(error, content, str)}") from None
