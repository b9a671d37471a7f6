"""Hydra's and OmegaConf's errors, each as one sentence."""

import difflib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from mlpws.cli.packaged_config import CONF
from mlpws.core.errors import MlpwsError

_SETTING_OTHERS_KEYS = ("experiment", "launcher", "search")
_OPEN_TO_KEYWORDS = "model.network.", "dataset.simulator.", "optimizer.", "scheduler.", "callbacks."
_OPEN_TO_COLUMNS = "dataset.where.", "task.other."
_PLUGIN = re.compile(r"hydra/(?:launcher|sweeper)/(joblib|submitit|ray|optuna)(?:_local|_slurm)?")


def explain_job_error(error: Exception) -> str:
    match error:
        case OmegaConfBaseException():
            return explain_hydra_error(error, [])
        case OSError():
            return f"Cannot use {error.filename}: {error.strerror}." if error.filename else f"{error}."
        case MemoryError() if not isinstance(error, MlpwsError):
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
    if key := missing_key(error):
        return _explain_unknown_key(key, arguments)
    if match := re.match(r"Ambiguous value for argument '([^']+)'", text):
        return f"{match[1]} gives several values; add -m to sweep over them, or write a list as [a,b]."
    return text.splitlines()[0].rstrip(".:") + "."


def missing_key(error: Exception) -> str | None:
    match = re.match(r"Could not override '([^']+)'", str(error).strip())
    return match[1] if match else None


def _explain_unknown_key(key: str, arguments: list[str]) -> str:
    owners: dict[str, list[str]] = {}
    for path in [CONF / "config.yaml", *sorted(CONF.glob("*/*.yaml"))]:
        if (group := path.parent.name) not in _SETTING_OTHERS_KEYS:
            for known in _keys_of(path, group):
                owners.setdefault(known, []).append(f"{group}={path.stem}")
    if key not in owners and key.startswith(_OPEN_TO_KEYWORDS):
        return f"There is no option {key}; to pass it to a _target_, write +{key}=...."
    if key.startswith(_OPEN_TO_COLUMNS):
        return f"To add {key}, write +{key}=...."
    if key not in owners:
        groups = [path.name for path in CONF.iterdir() if path.is_dir()]
        flag = f", and +{key} would pass it to Lightning" * key.startswith(("trainer.", "logger."))
        return f"There is no option {key}{flag}{_suggestion(key, [*owners, *groups])}"
    group = owners[key][0].partition("=")[0]
    choices = [owner for owner in dict.fromkeys(owners[key]) if owner.startswith(f"{group}=")]
    typed = [word.partition("=")[2].split(",") for word in arguments if word.startswith(f"{group}=")]
    lacking = [
        f"{group}={name}" for names in typed[-1:] for name in names if f"{group}={name}" not in choices
    ]
    return f"{next(iter(lacking), f'The chosen {group}')} has no option {key}, which belongs to {', '.join(choices)}."


def _keys_of(path: Path, group: str) -> Iterator[str]:
    """With those of the files in its group that it builds on."""
    node = OmegaConf.to_container(OmegaConf.load(path))
    assert isinstance(node, dict)
    is_global = path.parent == CONF or "@package _global_" in path.read_text("utf-8")
    yield from _dotted_keys(node, "" if is_global else f"{group}.")
    for base in node.get("defaults", ()):
        if isinstance(base, str) and base != "_self_":
            yield from _keys_of(path.parent / f"{base}.yaml", group)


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
