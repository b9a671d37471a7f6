"""The command's words, put into the form and order that Hydra takes."""

import re

from mlpws.cli.packaged_config import CONF
from mlpws.settings.trainer import TRAINER_PARTS

_OVERRIDE = re.compile(r"~|[+\w][^=\s]*=")
_DASHED = re.compile(r"--([+\w][^=\s]*)=(.*)", re.DOTALL)
_FLAGS_WITH_ANY_VALUE = {"--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"}
_FLAGS_WITH_A_VALUE = {*_FLAGS_WITH_ANY_VALUE, "--cfg", "--package", "--info", "--experimental-rerun"}


def without_dashes(arguments: list[str]) -> list[str]:
    """Turn `--key=value`, as `wandb agent` passes it with the value as Python prints it, into an override."""
    words = []
    for word in arguments:
        match = _DASHED.fullmatch(word)
        if match and not any(flag.startswith(f"--{match[1]}") for flag in _FLAGS_WITH_A_VALUE):
            word = f"{match[1]}={'null' if match[2] == 'None' else match[2]}"
        words.append(word)
    return words


def overrides_first(arguments: list[str]) -> list[str]:
    """Move the overrides before the flags, since Hydra allows no flag such as -m to stand between them."""
    overrides: list[str] = []
    flags: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_override = _OVERRIDE.match(argument) and previous not in _FLAGS_WITH_ANY_VALUE
        (overrides if is_override else flags).append(argument)
    return overrides + flags


def override_of(key: str | None, arguments: list[str]) -> list[str]:
    """Return the arguments that set this key."""
    return [word for word in arguments if word.partition("=")[0] == key]


def sweeps_a_group(arguments: list[str]) -> bool:
    """Whether several choices of a group are given, as in `model=lstm,glm`."""
    pairs = (word.partition("=") for word in arguments)
    return any(
        key.isidentifier() and (CONF / key).is_dir() and re.search("[,(]", value) for key, _, value in pairs
    )


def without_needless_plus(arguments: list[str]) -> list[str]:
    """Turn `+optimizer=mine` into `optimizer=mine`. Both are natural, since such groups have no files of ours."""
    groups = tuple(f"+{group}=" for group in TRAINER_PARTS)
    return [word[1:] if word.startswith(groups) and "{" not in word else word for word in arguments]
