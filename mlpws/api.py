"""Estimating from arrays, without Hydra or W&B."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, cast

from pydantic import ValidationError

from mlpws.channels.protocol import Channel
from mlpws.channels.storage import TrainedChannel
from mlpws.data.readers import from_arrays
from mlpws.data.recorded import recorded_dataset
from mlpws.errors import MlpwsError
from mlpws.estimators.job import Job
from mlpws.inputs.protocol import InputProcess
from mlpws.pipeline import run_job
from mlpws.reporting.earlier_run import set_aside_earlier_run
from mlpws.reporting.recorder import Recorder
from mlpws.reporting.run_directory import RunDirectory
from mlpws.reporting.summary import format_rows, summary_rows
from mlpws.result import Result
from mlpws.settings.datasets import Partition
from mlpws.settings.inputs import InputSettings
from mlpws.settings.problems import explain_problem
from mlpws.settings.run import Method

Choice = str | Mapping[str, Any]


class _Request(Method, Partition):
    input_model: InputSettings


@dataclass(frozen=True, kw_only=True)
class Estimate(Result):
    """A `Result` that still holds its trained channels. `print` gives it in words."""

    _recorder: Recorder = field(repr=False, compare=False)
    _call: str = field(repr=False, compare=False)

    @property
    def channels(self) -> tuple[TrainedChannel, ...]:
        """One for each fold of the cross-fitting, or just one."""
        return tuple(self._recorder.channels.values())

    def save(self, directory: str | Path) -> None:
        """Write the files of a command-line run, report.html among them."""
        set_aside_earlier_run(Path(directory))
        files = RunDirectory(Path(directory))
        for epoch in self._recorder.epochs:
            files.on_epoch(*epoch)
        for name, trained in self._recorder.channels.items():
            files.on_channel(name, trained)
        files.on_result(self)
        files.write_report(f"{self.estimator} on {self.dataset}", summary_rows(self), self._call)

    def __str__(self) -> str:
        return format_rows(f"{self.estimator} on {self.dataset}", summary_rows(self))


def estimate(
    s: Any,
    x: Any,
    dt: float | None = None,
    input_model: Choice | InputProcess | None = None,
    seed: int = 0,
    *,
    model: Choice = "auto",
    channel: Channel | TrainedChannel | Sequence[TrainedChannel] | None = None,
    particles: int | None = None,
    length: int | None = None,
    warmup: int | None = None,
    rate_start: int | None = None,
    cross_fit: bool | None = None,
    trainer: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Estimate:
    """A lower bound on the information that the stimulus `s` carries into the response `x`, and its rate.

    Args:
        s, x: NumPy, torch or pandas data: `[time]`, `[trial, time]`, `[trial, time, feature]`, or a list of trials.
        dt: Seconds a step. Without it, the rate is per step.
        input_model: The law of `s`: a name such as `"white"`, a mapping such as `{"name": "ou", "tau": 0.05}`,
            or an `InputProcess`. Without it one is fitted, and the bound is no longer strict.
        seed: The same seed and data give the same result.
        model: The channel to learn: a name, or a mapping such as `{"name": "lstm", "hidden_size": 64}`.
        channel: A channel to use instead of learning one: a trained one, one for each fold, or your own.
        particles, length, warmup, rate_start, cross_fit: As on the command line; None is chosen from the data.
        trainer: Keys of `trainer`, such as `{"max_epochs": 20}`.
        progress: Whether to show progress bars.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.
    """
    own_process = input_model is not None and not isinstance(input_model, str | Mapping)
    if own_process:
        _require_members("input_model", input_model, "dimension", "start")
    trained = (
        [channel] if isinstance(channel, TrainedChannel) else channel if isinstance(channel, Sequence) else []
    )
    own_channel = channel is not None and not (
        trained and all(isinstance(each, TrainedChannel) for each in trained)
    )
    if own_channel:
        _require_members("channel", channel, "log_likelihood", "start")
    given = {
        "seed": seed,
        "input_model": _named("fitted" if input_model is None or own_process else input_model),
        "estimator": _named("pws" if own_channel else "mlpws"),
        "model": _named(model),
        "smc": {"name": "auto", "particles": particles},
        "trainer": trainer or {},
        "length": length,
        "warmup": warmup,
        "rate_start": rate_start,
        "cross_fit": cross_fit,
    }
    try:
        request = _Request.model_validate(given)
    except ValidationError as error:
        raise MlpwsError(explain_problem(error, given, {"smc.particles": "particles"})) from None

    law = cast(InputProcess, input_model) if own_process else request.input_model
    data = recorded_dataset("arrays", from_arrays(s, x, dt), request, law)
    if own_channel:
        data = replace(data, exact_channel=cast(Channel, channel))
    recorder = Recorder()
    result = run_job(Job(data, request, [recorder], progress, given_channels=trained))
    shown = {"dt": dt, "input_model": input_model, "seed": seed, "model": model, "channel": channel}
    shown |= {"particles": particles, "trainer": trainer}
    shown |= {key: given[key] for key in ("length", "warmup", "rate_start", "cross_fit")}
    arguments = "".join(f", {key}={value!r}" for key, value in shown.items() if value is not None)
    parts = {part.name: getattr(result, part.name) for part in fields(result)}
    return Estimate(**parts, _recorder=recorder, _call=f"mlpws.estimate(s, x{arguments})")


def _named(choice: Any) -> Any:
    return {"name": choice} if isinstance(choice, str) else choice


def _require_members(argument: str, value: object, *members: str) -> None:
    if missing := [member for member in members if not hasattr(value, member)]:
        raise MlpwsError(f"{argument} is a {type(value).__name__}, which lacks {' and '.join(missing)}.")
