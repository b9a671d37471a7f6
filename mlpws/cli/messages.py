"""Hydra's and OmegaConf's errors, each as one sentence."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from mlpws.cli.packaged_config import CONF

_PLUGIN = re.compile(r"hydra/(?:launcher|sweeper)/(joblib|submitit|ray|optuna)(?:_local|_slurm)?")


def explain_job_error(error: Exception) -> str:
    match error:
        case OmegaConfBaseException():
            return explain_hydra_error(error, [])
        case OSError():
            return f"Cannot use {error.filename}: {error.strerror}." if error.filename else f"{error}."
        case MemoryError():
            return "The run ran out of memory; use fewer particles, or fewer or shorter trials."
    return str(error)


def explain_hydra_error(error: Exception, arguments: list[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} must be given, as in {error.full_key}=...."
    if isinstance(error, MissingConfigException) and (
        match := _PLUGIN.fullmatch(error.missing_cfg_file or "")
    ):
        return f"Hydra's {match[1]} plugin is not installed; install mlpws with its [{match[1]}] extra."
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return f"There is no {group}={name}; the choices are {', '.join(error.options)}."
    if isinstance(error, OverrideParseException):
        return f"Cannot read '{error.override}'; write key=value, and quote odd values as key=\"'a b'\"."
    if match := re.match(r"Could not override '([^']+)'", text):
        return _explain_unknown_key(match[1], arguments)
    if match := re.match(r"Ambiguous value for argument '([^']+)'", text):
        return f"{match[1]} gives several values; add -m to sweep over them, or write a list as [a,b]."
    return text.splitlines()[0].rstrip(".:") + "."


def _explain_unknown_key(key: str, arguments: list[str]) -> str:
    owners: dict[str, list[str]] = {}
    for path in sorted(CONF.rglob("*.yaml")):
        if path.parent.name in (
            "experiment",
            "launcher",
            "search",
            "sweeper",
        ):  # these only set keys of other groups
            continue
        group = path.parent.name if path.parent != CONF else None
        is_global = group is None or "@package _global_" in path.read_text("utf-8")
        for known in _dotted_keys(
            OmegaConf.to_container(OmegaConf.load(path)), "" if is_global else f"{group}."
        ):
            owners.setdefault(known, []).append(f"{group}={path.stem}")
    groups = [path.name for path in CONF.iterdir() if path.is_dir()]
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
