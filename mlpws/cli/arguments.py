"""The command's words, put into the form and order that Hydra takes."""

import re

from mlpws.cli.packaged_config import CONF
from mlpws.settings.trainer import TRAINER_PARTS

_OVERRIDE = re.compile(r"~|[+\w][^=\s]*=")
_DASHED = re.compile(r"--([+\w][^=\s]*)=(.*)", re.DOTALL)
_FLAGS_WITH_ANY_VALUE = {"--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"}
_FLAGS_WITH_A_VALUE = {*_FLAGS_WITH_ANY_VALUE, "--cfg", "--package", "--info", "--experimental-rerun"}


def without_dashes(arguments: list[str]) -> list[str]:
    """`wandb agent` passes `--key=value`, with the value as Python prints it."""
    words = []
    for word in arguments:
        match = _DASHED.fullmatch(word)
        if match and not any(flag.startswith(f"--{match[1]}") for flag in _FLAGS_WITH_A_VALUE):
            word = f"{match[1]}={'null' if match[2] == 'None' else match[2]}"
        words.append(word)
    return words


def overrides_first(arguments: list[str]) -> list[str]:
    """Hydra takes its overrides in one run only, so a flag such as -m may not stand between them."""
    overrides: list[str] = []
    flags: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_override = _OVERRIDE.match(argument) and previous not in _FLAGS_WITH_ANY_VALUE
        (overrides if is_override else flags).append(argument)
    return overrides + flags


def override_of(key: str | None, arguments: list[str]) -> list[str]:
    return [word for word in arguments if word.partition("=")[0] == key]


def sweeps_a_group(arguments: list[str]) -> bool:
    pairs = (word.partition("=") for word in arguments)
    return any(
        key.isidentifier() and (CONF / key).is_dir() and re.search("[,(]", value) for key, _, value in pairs
    )


def without_needless_plus(arguments: list[str]) -> list[str]:
    """These groups have no files of ours, so `+optimizer=mine` is as natural as `optimizer=mine`."""
    groups = tuple(f"+{group}=" for group in TRAINER_PARTS)
    return [word[1:] if word.startswith(groups) and "{" not in word else word for word in arguments]
