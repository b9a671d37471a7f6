"""From a call's arguments to the settings and the dataset that the command line would have, and back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import torch
import yaml

from mlpws.api.data import Data, listed_arguments
from mlpws.api.repeats import repeats_from_arrays
from mlpws.api.spelling import argument_for, in_python
from mlpws.core.errors import MlpwsError, explaining_memory
from mlpws.core.options import Option, spelt_by
from mlpws.io.context import Context
from mlpws.io.readers import from_arrays
from mlpws.io.readers.doses.arrays import doses_in_arrays, without_doses
from mlpws.io.readers.doses.layout import refuse_cells_as_steps
from mlpws.io.readers.memory.arrays import checked_dt
from mlpws.io.reporting.logger_targets import users_loggers
from mlpws.io.reporting.observer import Observers, RunLog
from mlpws.io.results.outcome import Origin
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.protocol import InputProcess, is_built_in
from mlpws.problems.conditions import Conditions
from mlpws.problems.jobs import Condition, JobData, load_job
from mlpws.problems.series.checks.probes import require_members
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.plan import read_recording
from mlpws.questions.dispatch import run_task
from mlpws.runtime.progress import is_watched
from mlpws.runtime.torch_state import evaluating
from mlpws.settings.datasets import DATASETS, Arrays, Simulated
from mlpws.settings.estimators import MlPwsOfUsersChannel
from mlpws.settings.presets import composed
from mlpws.settings.run import JobSettings
from mlpws.settings.targets import Target
from mlpws.settings.tasks import TASKS
from mlpws.settings.trainer import TRAINER_PARTS, several

Choice = str | Mapping[str, Any]


class Options(TypedDict, total=False):
    """The arguments that every task shares with `estimate`, which explains them."""

    quantity: str | None
    given: Any
    input_model: Choice | InputProcess | None
    seed: int | None
    estimator: Choice | None
    model: Choice | Callable[..., Any] | None
    channel: Channel | Sequence[Channel] | None
    smc: Choice | None
    particles: int | None
    trainer: Mapping[str, Any] | None
    callbacks: Any
    optimizer: Any
    scheduler: Any
    logger: Any
    transform: str | None
    layout: Sequence[str] | None
    group: Any
    length: int | None
    warmup: int | None
    shift: int | None
    rate_start: int | None
    cross_fit: bool | None
    n_train: int | None
    n_val: int | None
    n_test: int | None
    progress: bool | None


_READERS_KEYS = {"dt", "transform", "given", "layout", "group"}  # which change what a file is read as
_DATASET_KEYS = (
    "quantity",
    "dt",
    "transform",
    "layout",
    "length",
    "warmup",
    "shift",
    "cross_fit",
    "n_train",
    "n_val",
    "n_test",
)


@spelt_by(in_python)
@explaining_memory()
def run(
    task: Mapping[str, Any],
    s: Any,
    x: Any,
    dt: float | None,
    options: Options,
    repeats: tuple[Any, Any] | None = None,
    finisher: Any = None,
    is_trained: bool = False,
    other: tuple[Any, Any, Options] | None = None,
) -> Any:
    """`task` holds the task's name and its keys. Whatever is None takes its default.

    `finisher` is that of the `Context`, and `is_trained` says that a channel of the user's comes from a training.
    `other` holds the s, x and options of the second condition in a comparison.
    """
    task = _without_none(task)
    first, source, given = _condition(task, s, x, dt, options)
    second, other_source, _ = _condition(task, *other[:2], dt, other[2]) if other else (None, None, None)
    settings, process, exact = first.settings, first.process, _own_channel(given)
    name = settings.estimator.name
    if exact is not None and (name == "mlpws" or (name == "pws" and _is_learned(exact, is_trained))):
        settings = settings.changed(estimator=MlPwsOfUsersChannel())
    if "channel" in given and settings.estimator.channel != ("learned" if exact is None else "exact"):
        kind = "trained by mlpws" if exact is None else "your own"
        raise MlpwsError(f"This channel is {kind}, which {Option('estimator', name)} cannot use.")

    log, loggers = RunLog(), users_loggers([Target.of(each) for each in several(given.get("logger"))])
    data = load_job(
        replace(first, settings=settings),
        second and replace(second, settings=second.settings.changed(estimator=settings.estimator)),
    )
    if exact is not None:
        data = _with_channel(data, exact)
    if repeats is not None and isinstance(data, Dataset):
        trials = repeats_from_arrays(*repeats, data, getattr(settings.dataset, "transform", None))
        data = replace(data, repeats=lambda: trials)
    context = Context(Observers(log, loggers), given.get("progress", is_watched()), finisher=finisher)
    with evaluating(exact):
        outcome = run_task(data, settings, context)
    if "logger" in given:
        outcome.publish(loggers)

    arguments = {argument_for(f"task.{key}"): value for key, value in task.items() if key != "name"} | given
    sources = repr(source)
    if second and other_source:
        sources = ", ".join(
            "(s, x)" if each.name == "arrays" else repr(each) for each in (source, other_source)
        )
        ours, theirs = (each.settings.dataset.model_dump(mode="json") for each in (first, second))
        differing = {key: value for key, value in theirs.items() if ours.get(key) != value}
        settings = settings.changed(task=settings.task.model_copy(update={"other": differing}))
    call = f"mlpws.{TASKS[task['name']].function}({sources}{listed_arguments(arguments)})"
    config = settings.as_config() | ({} if process is None else {"input": {"own": type(process).__name__}})
    return replace(outcome, _origin=Origin(log, call, yaml.safe_dump(config, sort_keys=False)))


def _condition(
    task: Mapping[str, Any], s: Any, x: Any, dt: float | None, options: Options
) -> tuple[Condition, Data, dict[str, Any]]:
    """With its source, and the arguments that were given."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise MlpwsError(f"There is no option {min(unknown)}.")
    if isinstance(s, Data) != (x is None):
        raise MlpwsError("Give the arrays s and x, or just what mlpws.read or mlpws.simulate returned.")
    given = _without_none({"dt": checked_dt(dt), **options})
    source = s if isinstance(s, Data) else Data("arrays", {}, "s, x")
    process = _own_process(given)
    settings = JobSettings.checked(composed(_keys(task, source, given)), argument_for)
    dataset, recording = settings.dataset, source._recording
    if isinstance(dataset, Arrays):
        covariates, group = given.get("given"), given.get("group")
        recording = doses_in_arrays(s, x, dataset.dt, dataset.layout, group) if covariates is None else None
        if recording is None and group is not None:
            raise without_doses()
        if recording is None:
            recording = from_arrays(s, x, dataset.dt, dataset.transform, covariates, dataset.layout)
            if not dataset.layout:
                refuse_cells_as_steps(recording)
    elif given.keys() & _READERS_KEYS:
        recording = read_recording(dataset, source._frame)
    seed = settings.seed if source._seed is None else source._seed
    return Condition(settings, seed, recording, process), source, given


def _with_channel(data: JobData, channel: Channel) -> Any:
    if isinstance(data, Conditions):
        return replace(data, a=_with_channel(data.a, channel), b=_with_channel(data.b, channel))
    assert isinstance(data, Dataset)  # since a channel makes doses a stimulus in time
    return replace(data, exact_channel=channel)


def _keys(task: Mapping[str, Any], source: Data, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments as the command line's keys."""
    is_assumed = source.name == "loop"  # whose trials come from its own controller, whichever law is named
    if "input_model" in given and issubclass(DATASETS[source.name], Simulated) and not is_assumed:
        raise MlpwsError(
            "A simulation knows the law that it was drawn from; give input_model to mlpws.simulate to draw "
            "from another, or pass its s and x to assume another."
        )
    keys = {
        key: given[key]
        for key in ("estimator", "model", "smc", "trainer", "rate_start", *TRAINER_PARTS)
        if key in given
    }
    if not isinstance(keys.get("model", ""), str | Mapping):
        keys["model"] = {"name": "custom", "network": keys["model"]}
    keys["dataset"] = {**source._keys, **{key: given[key] for key in _DATASET_KEYS if key in given}}
    keys["dataset"]["name"] = source.name
    for key in ("given", "group") if source.name != "arrays" else ():
        names = [given[key]] if isinstance(given.get(key), str) else given.get(key, [])
        if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
            raise MlpwsError(
                f"With a file, {key} names its columns; to give an array, pass s and x as arrays too."
            )
        keys["dataset"] |= {key: names} if names else {}
    keys |= {"task": task, "seed": given.get("seed", source._seed or 0)}
    if isinstance(law := given.get("input_model", source._input), str | Mapping):
        keys["input"] = law
    if "particles" in given:
        smc = keys.get("smc", {})
        keys["smc"] = {
            **(smc if isinstance(smc, Mapping) else {"name": smc}),
            "particles": given["particles"],
        }
    if trained := _trained_channels(given.get("channel")):
        keys["model"] = {"name": "given", "channels": trained}
    elif "channel" in given:
        keys.setdefault("estimator", "pws")
    return keys


def _trained_channels(channel: Any) -> tuple[TrainedChannel, ...]:
    """Empty unless mlpws trained them all. A bare network still knows its owner, and so its training trials."""
    channels = channel if isinstance(channel, Sequence) else [channel]
    owners: tuple[Any, ...] = tuple(getattr(each, "owner", each) for each in channels)
    return owners if all(isinstance(each, TrainedChannel) for each in owners) else ()


def _own_channel(given: Mapping[str, Any]) -> Channel | None:
    if "channel" not in given or _trained_channels(given["channel"]):
        return None
    require_members(
        f"channel is a {type(given['channel']).__name__}, which", given["channel"], "log_likelihood", "start"
    )
    return given["channel"]


def _own_process(given: Mapping[str, Any]) -> InputProcess | None:
    if isinstance(given.get("input_model", ""), str | Mapping):
        return None
    name = f"input_model is a {type(given['input_model']).__name__}, which"
    require_members(name, given["input_model"], "dimension", "start")
    return given["input_model"]


def _is_learned(channel: object, is_trained: bool) -> bool:
    """Whether a channel of the user's came from a training, or is or holds a torch module with weights."""
    parts = [channel, *getattr(channel, "__dict__", {}).values()]
    has_weights = any(isinstance(each, torch.nn.Module) and list(each.parameters()) for each in parts)
    return has_weights or (is_trained and not is_built_in(channel))


def _without_none(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in arguments.items() if value is not None}
