"""Hydra's and OmegaConf's errors, each as one sentence."""

import difflib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from mlpws.cli.arguments import override_of
from mlpws.cli.packaged_config import CONF
from mlpws.core.errors import MlpwsError

_GROUPS_WITHOUT_KEYS = "experiment", "launcher", "search"  # which only set those of other groups
# Below these, a user may add keys with a `+`.
_OPEN_TO_KEYWORDS = "model.network.", "dataset.simulator.", "optimizer.", "scheduler.", "callbacks."
_OPEN_TO_NAMES = "dataset.where", "dataset.parameters", "task.other"
_PLUGIN = re.compile(r"hydra/(?:launcher|sweeper)/(joblib|submitit|ray|optuna)(?:_local|_slurm)?")


def explain_job_error(error: Exception) -> str:
    """Return one sentence for an error that ended a job."""
    match error:
        case OmegaConfBaseException():
            return explain_hydra_error(error, [])
        case OSError():
            return f"Cannot use {error.filename}: {error.strerror}." if error.filename else f"{error}."
        case MemoryError() if not isinstance(error, MlpwsError):
            return "The run ran out of memory; use fewer particles, or fewer or shorter trials."
    return str(error)


def explain_hydra_error(error: Exception, arguments: list[str]) -> str:
    """Return one sentence for an error in composing the config from the command's `arguments`."""
    text = str(error).strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} must be given, as in {error.full_key}=...."
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        if match := _PLUGIN.fullmatch(error.missing_cfg_file):
            return f"Hydra's {match[1]} plugin is not installed; install mlpws with its [{match[1]}] extra."
        if error.options:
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
    """Return the key that an override named and the config lacks, if that is what the error is about."""
    match = re.match(r"Could not override '([^']+)'", str(error).strip())
    return match[1] if match else None


def _explain_unknown_key(key: str, arguments: list[str]) -> str:
    """Return a sentence on a key that the config lacks: how to add it, which choice has it, or a near spelling."""
    owners = _owners_of_keys()
    if key not in owners and key.startswith(_OPEN_TO_KEYWORDS):
        return f"There is no option {key}; to pass it to a _target_, write +{key}=...."
    if key in _OPEN_TO_NAMES and key not in owners:
        return f"To add to {key}, write +{key}.NAME=...."
    if any(key.startswith(f"{each}.") for each in _OPEN_TO_NAMES):
        return f"To add {key}, write +{key}=...."
    if key not in owners:
        groups = [path.name for path in CONF.iterdir() if path.is_dir()]
        hint = f", and +{key} would pass it to Lightning" if key.startswith(("trainer.", "logger.")) else ""
        return f"There is no option {key}{hint}{_suggestion(key, [*owners, *groups])}"
    group = owners[key][0].partition("=")[0]
    choices = [owner for owner in dict.fromkeys(owners[key]) if owner.startswith(f"{group}=")]
    typed = override_of(group, arguments)
    names = typed[-1].partition("=")[2].split(",") if typed else []
    lacking = [f"{group}={name}" for name in names if f"{group}={name}" not in choices]
    culprit = lacking[0] if lacking else f"The chosen {group}"
    return f"{culprit} has no option {key}, which belongs to {', '.join(choices)}."


def _owners_of_keys() -> dict[str, list[str]]:
    """Return the choices, such as `model=lstm`, that have each dotted key."""
    owners: dict[str, list[str]] = {}
    for path in [CONF / "config.yaml", *sorted(CONF.glob("*/*.yaml"))]:
        group = path.parent.name
        if group not in _GROUPS_WITHOUT_KEYS:
            for key in _keys_of(path, group):
                owners.setdefault(key, []).append(f"{group}={path.stem}")
    return owners


def _keys_of(path: Path, group: str) -> Iterator[str]:
    """Yield the dotted keys of a config file, and those of the files in its group that it builds on."""
    node = OmegaConf.to_container(OmegaConf.load(path))
    assert isinstance(node, dict)
    is_global = path.parent == CONF or "@package _global_" in path.read_text("utf-8")
    yield from _dotted_keys(node, "" if is_global else f"{group}.")
    for base in node.get("defaults", ()):
        if isinstance(base, str) and base != "_self_":
            name = base.partition("@")[0]  # what follows only says where its keys go
            yield from _keys_of(path.parent / f"{name}.yaml", group)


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
