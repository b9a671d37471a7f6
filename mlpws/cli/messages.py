"""Hydra's and OmegaConf's errors, each as one sentence."""

import difflib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue


def explain_hydra_error(error: Exception, conf: Path, arguments: list[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} must be given, as in {error.full_key}=...."
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return f"There is no {group}={name}; the choices are {', '.join(error.options)}."
    if isinstance(error, OverrideParseException):
        return f"Cannot read '{error.override}'; write key=value, and quote odd values as key=\"'a b'\"."
    if match := re.match(r"Could not override '([^']+)'", text):
        return _explain_unknown_key(match[1], conf, arguments)
    if match := re.match(r"Ambiguous value for argument '([^']+)'", text):
        return f"{match[1]} gives several values; add -m to sweep over them, or write a list as [a,b]."
    return text.splitlines()[0].rstrip(".:") + "."


def _explain_unknown_key(key: str, conf: Path, arguments: list[str]) -> str:
    owners: dict[str, list[str]] = {}
    for path in sorted(conf.rglob("*.yaml")):
        group = path.parent.name if path.parent != conf else None
        is_global = group is None or "@package _global_" in path.read_text("utf-8")
        for known in _dotted_keys(
            OmegaConf.to_container(OmegaConf.load(path)), "" if is_global else f"{group}."
        ):
            owners.setdefault(known, []).append(f"{group}={path.stem}")
    groups = [path.name for path in conf.iterdir() if path.is_dir()]
    if key in owners:
        group = owners[key][0].partition("=")[0]
        chosen = next(
            (word for word in reversed(arguments) if word.startswith(f"{group}=")), f"The chosen {group}"
        )
        choices = [owner for owner in owners[key] if owner.startswith(f"{group}=")]
        return f"{chosen} has no option {key}, which belongs to {', '.join(choices)}."
    return f"There is no option {key}{_suggestion(key, [*owners, *groups])}"


def _suggestion(key: str, known: Iterable[str]) -> str:
    known = list(known)
    same_ending = [other for other in known if other.rpartition(".")[2] == key.rpartition(".")[2]]
    close = same_ending or difflib.get_close_matches(key, known, n=1)
    return f"; did you mean {close[0]}?" if close else "; --help lists the options."


def _dotted_keys(node: Any, prefix: str) -> Iterator[str]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _dotted_keys(value, f"{prefix}{key}.")
        elif key != "defaults":
            yield f"{prefix}{key}"
