"""Running a Python call as the job that the command line would have made of the same options."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import torch
import yaml

from mlpws.api.conditions import OneRecording, conditions_text
from mlpws.api.data import Data
from mlpws.api.spelling import argument_for, in_python, listed_arguments
from mlpws.core.errors import MlpwsError, explaining_memory
from mlpws.core.options import Option, spelt_by
from mlpws.io.context import Context
from mlpws.io.readers.memory.arrays import checked_dt
from mlpws.io.reporting.logger_targets import users_loggers
from mlpws.io.reporting.observer import Observers, RunLog
from mlpws.io.results.outcome import Origin, Outcome
from mlpws.io.storage import TrainedChannel
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.protocol import InputProcess, is_built_in
from mlpws.problems.problem import JobData, Source
from mlpws.problems.reading import read_arrays, read_recording
from mlpws.problems.series.checks.probes import require_members
from mlpws.questions.dispatch import load_comparison, load_job, run_task
from mlpws.runtime.progress import is_watched
from mlpws.runtime.torch_state import evaluating
from mlpws.settings.datasets import DATASETS, Arrays, Simulated
from mlpws.settings.estimators import MlPwsOfUsersChannel
from mlpws.settings.presets import composed
from mlpws.settings.run import JobSettings
from mlpws.settings.targets import Target
from mlpws.settings.tasks import TASKS
from mlpws.settings.trainer import TRAINER_PARTS, several

Choice = str | Mapping[str, Any]  # a name such as "lstm", or a mapping of its options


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


# The arguments that change what a file is read as, so that it has to be read again.
_READERS_KEYS = {"dt", "transform", "given", "layout", "group"}
# The arguments that are keys of the dataset as they stand.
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
) -> Any:
    """Run a task, and return its result. Whatever is None takes its default.

    Args:
        task: The task's name and its keys.
        s, x, dt, options: As in `estimate`.
        repeats: The s and x of trials that all had one stimulus.
        finisher: That of the `Context`.
        is_trained: Whether a channel of the user's is known to come from a training.
    """
    task, given = _without_none(task), _given(dt, options)
    source = replace(_source(task, s, x, given, is_trained), repeats=repeats)
    outcome, log = _answered(load_job(source), source, given, finisher)
    call = _call_text(task, given, repr(s) if isinstance(s, Data) else "s, x")
    return replace(outcome, _origin=Origin(log, call, _config_text(source)))


@spelt_by(in_python)
@explaining_memory()
def run_comparison(
    conditions: Sequence[Sequence[OneRecording]], names: Any, dt: float | None, options: Options
) -> Any:
    """Compare conditions, each of which has one recording or more, and return the result."""
    task, given = _without_none({"name": "compare", "names": names}), _given(dt, options)
    sources = [
        [_source(task, each.s, each.x, given | _without_none(each.options), False) for each in condition]
        for condition in conditions
    ]
    first = sources[0][0]
    outcome, log = _answered(load_comparison(sources), first, given)
    call = _call_text(task, given, conditions_text(conditions))
    as_one_job = replace(first, settings=_with_conditions(sources))
    return replace(outcome, _origin=Origin(log, call, _config_text(as_one_job)))


def run_on_signals(
    task: Mapping[str, Any],
    dataset: Mapping[str, Any],
    read: Callable[[JobSettings], Any],
    options: Options,
    call: str,
) -> Any:
    """Run a task whose data are no stimulus and response. `read` gives them from the settings."""
    given = _without_none(options)
    keys = {"dataset": _without_none(dataset), "task": _without_none(task), "seed": given.get("seed", 0)}
    settings = JobSettings.checked(composed(keys), argument_for)
    source = Source(settings, settings.seed, read(settings))
    outcome, log = _answered(load_job(source), source, given)
    return replace(outcome, _origin=Origin(log, call, _config_text(source)))


def _answered(
    data: JobData, source: Source, given: Mapping[str, Any], finisher: Any = None
) -> tuple[Outcome, RunLog]:
    """Answer the task of the `source`, and return its result with the log of what happened."""
    log = RunLog()
    loggers = users_loggers([Target.of(each) for each in several(given.get("logger"))])
    context = Context(Observers(log, loggers), given.get("progress", is_watched()), finisher=finisher)
    with evaluating(source.channel):
        outcome = run_task(data, source.settings, context)
    if "logger" in given:
        outcome.publish(loggers)
    return outcome, log


def _given(dt: float | None, options: Options) -> dict[str, Any]:
    """Return the arguments that the caller has set."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise MlpwsError(f"There is no option {min(unknown)}.")
    return _without_none({"dt": checked_dt(dt), **options})


def _source(task: Mapping[str, Any], s: Any, x: Any, given: Mapping[str, Any], is_trained: bool) -> Source:
    """Check the arguments for one condition, and read its data unless they are read already or are simulated."""
    if isinstance(s, Data) != (x is None):
        raise MlpwsError("Give the arrays s and x, or just what mlpws.read or mlpws.simulate returned.")
    data = s if isinstance(s, Data) else Data("arrays", {}, "s, x")
    process = _own_process(given)
    settings = JobSettings.checked(composed(_keys(task, data, given)), argument_for)
    recording = data._recording
    if isinstance(settings.dataset, Arrays):
        recording = read_arrays(settings.dataset, s, x, given.get("given"), given.get("group"))
    elif given.keys() & _READERS_KEYS:
        recording = read_recording(settings.dataset, data._frame)
    channel = _own_channel(given)
    if "channel" in given:
        settings = _for_channel(settings, channel, is_trained)
    seed = settings.seed if data._seed is None else data._seed
    return Source(settings, seed, recording, process, channel)


def _for_channel(settings: JobSettings, own: Channel | None, is_trained: bool) -> JobSettings:
    """Return settings whose estimator can use the given channel: the user's `own`, or else one that mlpws trained."""
    name = settings.estimator.name
    # Only a channel that was not learned may be reported as the exact one.
    if own is not None and (name == "mlpws" or (name == "pws" and _is_learned(own, is_trained))):
        settings = settings.changed(estimator=MlPwsOfUsersChannel())
    if settings.estimator.channel != ("learned" if own is None else "exact"):
        kind = "trained by mlpws" if own is None else "your own"
        raise MlpwsError(f"This channel is {kind}, which {Option('estimator', name)} cannot use.")
    return settings


def _keys(task: Mapping[str, Any], data: Data, given: Mapping[str, Any]) -> dict[str, Any]:
    """Translate the arguments into the command line's keys."""
    # The trials of `loop` come from its own controller whichever law is named, so there a law may be assumed.
    if "input_model" in given and issubclass(DATASETS[data.name], Simulated) and data.name != "loop":
        raise MlpwsError(
            "A simulation knows the law that it was drawn from; give input_model to mlpws.simulate to draw "
            "from another, or pass its s and x to assume another."
        )
    keys = {
        key: given[key]
        for key in ("estimator", "model", "smc", "trainer", "rate_start", *TRAINER_PARTS)
        if key in given
    }
    if "model" in keys and not _is_choice(keys["model"]):
        keys["model"] = {"name": "custom", "network": keys["model"]}
    keys["dataset"] = _dataset_keys(data, given)
    keys["task"] = task
    keys["seed"] = given.get("seed", data._seed or 0)
    law = given.get("input_model", data._input)
    if _is_choice(law):
        keys["input"] = law
    if "particles" in given:
        smc = keys.get("smc", {})
        smc_keys = smc if isinstance(smc, Mapping) else {"name": smc}
        keys["smc"] = {**smc_keys, "particles": given["particles"]}
    if trained := _trained_channels(given.get("channel")):
        keys["model"] = {"name": "given", "channels": trained}
    elif "channel" in given:
        keys.setdefault("estimator", "pws")
    return keys


def _dataset_keys(data: Data, given: Mapping[str, Any]) -> dict[str, Any]:
    keys = {**data._keys, **{key: given[key] for key in _DATASET_KEYS if key in given}, "name": data.name}
    if data.name == "arrays":  # whose covariates and groups are arrays too
        return keys
    for key in ("given", "group"):
        names = given.get(key, [])
        if isinstance(names, str):
            names = [names]
        if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
            raise MlpwsError(
                f"With a file, {key} names its columns; to give an array, pass s and x as arrays too."
            )
        if names:
            keys[key] = names
    return keys


def _call_text(task: Mapping[str, Any], given: Mapping[str, Any], data: str) -> str:
    """Write out the call for the report. `data` is the text of its first arguments."""
    arguments = {argument_for(f"task.{key}"): value for key, value in task.items() if key != "name"}
    return f"mlpws.{TASKS[task['name']].function}({data}{listed_arguments({**arguments, **given})})"


def _with_conditions(sources: Sequence[Sequence[Source]]) -> JobSettings:
    """Return the settings of the first recording, with a task that says how all the others differ from it."""
    settings = sources[0][0].settings
    ours = settings.dataset.model_dump(mode="json")

    def differing(source: Source) -> dict[str, Any]:
        theirs = source.settings.dataset.model_dump(mode="json")
        return {key: value for key, value in theirs.items() if ours.get(key) != value}

    keys = tuple(tuple(map(differing, condition)) for condition in sources)
    is_one_pair = list(map(len, keys)) == [1, 1]
    update = {"other": keys[1][0]} if is_one_pair else {"recordings": keys}
    return settings.changed(task=settings.task.model_copy(update=update))


def _config_text(source: Source) -> str:
    """Write out the settings as the config.yaml that the command line would have stored."""
    config = source.settings.as_config()
    if source.process is not None:
        config["input"] = {"own": type(source.process).__name__}
    return yaml.safe_dump(config, sort_keys=False)


def _is_choice(argument: Any) -> bool:
    """Whether an argument names a built-in part, and is no object of the user's."""
    return isinstance(argument, str | Mapping)


def _trained_channels(channel: Any) -> tuple[TrainedChannel, ...]:
    """Return the channels in the argument `channel` if mlpws trained them all, and otherwise none.

    A bare network still knows its owner, and so its training trials.
    """
    channels = channel if isinstance(channel, Sequence) else [channel]
    owners: tuple[Any, ...] = tuple(getattr(each, "owner", each) for each in channels)
    return owners if all(isinstance(each, TrainedChannel) for each in owners) else ()


def _own_channel(given: Mapping[str, Any]) -> Channel | None:
    """Return the argument `channel` if it is the user's own."""
    if "channel" not in given or _trained_channels(given["channel"]):
        return None
    require_members(
        f"channel is a {type(given['channel']).__name__}, which", given["channel"], "log_likelihood", "start"
    )
    return given["channel"]


def _own_process(given: Mapping[str, Any]) -> InputProcess | None:
    """Return the argument `input_model` if it is the user's own law."""
    if "input_model" not in given or _is_choice(given["input_model"]):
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
