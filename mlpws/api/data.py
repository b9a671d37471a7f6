"""Data that come from a file or a simulation, and know more of themselves than arrays do."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from mlpws.api.spelling import argument_for, in_python, listed_arguments
from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import spelt_by
from mlpws.core.trials import Trials
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.memory.values import is_pandas
from mlpws.io.readers.spikes.events import seems_events
from mlpws.models.channels.protocol import Channel
from mlpws.problems.problem import Source
from mlpws.problems.reading import read_recording
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.problem import trials_of
from mlpws.questions.dispatch import kind_of, load_job
from mlpws.settings.datasets import DATASETS, Custom
from mlpws.settings.presets import composed
from mlpws.settings.run import JobSettings
from mlpws.settings.sources import FileSource, SpikesSource
from mlpws.settings.targets import Target

# The keys of `simulate` that are not passed on to a user's function.
_SIMULATION_KEYS = Custom.model_fields.keys() - {"name", "simulator"}


@dataclass(frozen=True, repr=False)
class Data:
    """A recording from `read`, or a simulation from `simulate`. Every task takes it in place of `s` and `x`.

    Attributes:
        name: The dataset, as the command line calls it.
        s, x: The stimulus and the response, `[trial, time, feature]`. Where the trials differ in length,
            as when gaps split a recording, each is a list of `[time, feature]` arrays. For doses,
            `s` has one for each cell, and `x` has NaN in the gaps.
        dt: Seconds a step, where that is known.
        warnings: What was noticed in reading or simulating.
        exact_channel: The true `Channel` of a benchmark, and otherwise None.

    Examples:
        >>> data = mlpws.simulate("example3", n_train=10, n_val=5, n_test=5)
        >>> data.name, data.s.shape, data.x.shape
        ('example3', (20, 100, 1), (20, 100, 2))
    """

    name: str
    _keys: Mapping[str, Any]  # only those that the user gave, since a task may adjust the others
    _call: str  # the call that made it, as text
    _input: Any = None  # the `input_model` of a simulation
    _seed: int | None = None
    _recording: Any = field(default=None, compare=False)  # what a reader returned; None for a simulation
    _frame: Any = field(default=None, compare=False)  # the DataFrame that was read in place of a file

    @property
    def s(self) -> Floats | list[Floats]:
        return self._arrays("s")

    @property
    def x(self) -> Floats | list[Floats]:
        return self._arrays("x")

    @property
    def dt(self) -> float | None:
        return (self._recording or self._dataset).dt

    @property
    def warnings(self) -> list[str]:
        return [str(finding) for finding in (self._recording or self._dataset).findings]

    @property
    def exact_channel(self) -> Channel | None:
        return None if self._recording else self._dataset.exact_channel

    def __repr__(self) -> str:
        return self._call

    @cached_property
    def _settings(self) -> JobSettings:
        given = {"dataset": {**self._keys, "name": self.name}, "seed": self._seed or 0}
        return JobSettings.checked(composed(given | {"input": self._input or {}}), argument_for)

    @cached_property
    def _dataset(self) -> Dataset:
        """The trials of a simulation or of the retina, which lay out their own."""
        with spelt_by(in_python):
            (problem,) = load_job(self._source).problems
        return trials_of(problem)

    @property
    def _source(self) -> Source:
        return Source(self._settings, self._settings.seed, self._recording)

    def _arrays(self, signal: Literal["s", "x"]) -> Floats | list[Floats]:
        if self._recording is None:
            return getattr(Trials.joined(self._dataset.folds[0].parts), signal)
        return kind_of(self._source).recorded(self._recording, signal)


@spelt_by(in_python)
def read(path: Any, **keys: Any) -> Data:
    """Read a recording from a file or folder in any of the formats of docs/file-formats.md.

    Args:
        path: The file, or a pandas DataFrame.
        keys: The `dataset.` keys of the command line, which docs/file-formats.md explains: `stimulus` and
            `response` name columns or arrays, `dt` is the seconds a step, `where` picks rows, as in
            `{"genotype": "wt"}`, and so on. docs/tutorials/doses.md explains tables of cells and doses.

    The response is taken as sampled with the stimulus (`name="file"`). It is taken as spike times
    (`name="spikes"`) where the file says so, or with a key that only spike times have, such as `stimulus_dt`.
    `name="retina"` reads the retina study's file.

    Raises:
        MlpwsError: With one sentence on what is wrong with the keys or the file.

    Examples:
        >>> light, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> np.savez("cell.npz", light=light, voltage=light + noise)
        >>> recording = mlpws.read("cell.npz", stimulus="light", response="voltage", dt=0.001)
        >>> recording.s.shape, recording.dt
        ((1, 2000, 1), 0.001)
        >>> mlpws.estimate(recording, model="glm", trainer={"max_epochs": 1}).time_unit
        's'
    """
    frame = path.copy() if is_pandas(path) and path.ndim == 2 else None
    if frame is None and not isinstance(path, str | os.PathLike):
        raise MlpwsError(
            f"mlpws.read takes the path of a file or a pandas DataFrame, and not a {type(path).__name__}; give one of "
            "those, or pass arrays straight to mlpws.estimate."
        )
    call = f"mlpws.read({repr(str(path)) if frame is None else 'frame'}{listed_arguments(keys)})"
    if frame is not None:
        path = "DataFrame"
        _require_among(keys.setdefault("name", "file"), ["file"])
    name = keys.pop("name", None)
    if not name:
        name = "spikes" if _holds_events(path, keys) else "file"
    _require_among(name, [each for each, kind in DATASETS.items() if "path" in kind.model_fields])
    keys["path"] = path
    settings = Data(name, keys, call)._settings
    return _loaded(Data(name, keys, call, _recording=read_recording(settings.dataset, frame), _frame=frame))


def simulate(
    name: str | Callable[..., Any],
    *,
    seed: int | None = None,
    input_model: str | Mapping[str, Any] | None = None,
    **keys: Any,
) -> Data:
    """Simulate trials under a known input law: of a benchmark, whose exact channel is known too, or of your function.

    Args:
        name: `example1`, `example2`, `example3`, `linear`, `bimodal`, `loop` or `retina_sim`. Or a function
            `respond(s, rng, **keys)` that returns x, where both are `[trial, time, feature]`. Or `network`, for a
            reaction network, or `langevin`, for Langevin equations, whose keys docs/mechanisms.md explains.
        seed: Fixes the trials. Without it they follow the seed of the task that is given them, as on the
            command line, and `s` and `x` show those of seed 0.
        input_model: Another law to draw the stimulus from, such as `{"name": "ou", "tau": 2}`. In a network
            or in equations, it drives the parameter that `stimulus` names.
        keys: The dataset's keys, such as `alpha`, `n_train` and `length`. docs/configuration.md has them.
            A function has `n_train`, `n_val`, `n_test`, `length` and `dt`, and is passed all others.

    Raises:
        MlpwsError: With one sentence on what is wrong with the name or the keys.

    Examples:
        >>> data = mlpws.simulate("example2", alpha=5, n_test=300)
        >>> truth = mlpws.estimate(data, estimator="pws")
        >>> abs(truth.mi - 24.8) < 3 * truth.mi_stderr
        True
        >>> def respond(s, rng, gain):
        ...     return gain * s + rng.normal(size=s.shape)
        >>> own = mlpws.estimate(mlpws.simulate(respond, gain=1.0, n_train=200), model="glm")
        >>> round(own.rate_bits, 1), own.bound
        (0.5, 'strict')
    """
    arguments = listed_arguments({"seed": seed, "input_model": input_model, **keys})
    call = f"mlpws.simulate({Target.of(name).name if callable(name) else repr(name)}{arguments})"
    if callable(name):
        target = Target.of(name)
        passed_on = {key: keys.pop(key) for key in list(keys) if key not in _SIMULATION_KEYS}
        keys["simulator"] = replace(target, keywords={**target.keywords, **passed_on})
        name = "custom"
    _require_among(name, [each for each, kind in DATASETS.items() if kind.is_simulated])
    return _loaded(Data(name, keys, call, input_model, seed))


def _holds_events(path: str | Path, keys: Mapping[str, Any]) -> bool:
    """Whether the response is event times, to judge by a key that only those have, or by what the file shows."""
    if keys.keys() & (SpikesSource.model_fields.keys() - FileSource.model_fields.keys()):
        return True
    named = keys.get("response", ())
    named = tuple(map(str, named if isinstance(named, list | tuple) else [named]))
    if Path(path).suffix.lower() not in ("", ".nwb", ".smr") and "stimulus_path" not in keys:
        return False  # which spares a second reading of a large table
    hints = Hints(named, keys.get("sheet"), keys.get("encoding"), keys.get("decimal"))
    with suppress(MlpwsError), open_contents(Path(path), hints) as contents:
        variables = contents.select(named, "response") or contents.variables
        if any(map(seems_events, variables)):
            return True
        if len(variables) > 1 or variables[0].clock:
            return False
        values = contents.load(variables[0])
        # A response that only ever rises can be nothing else.
        return (
            not isinstance(values, list)
            and values.dtype.kind in "iuf"
            and bool((values.ravel()[1:] >= values.ravel()[:-1]).all())
        )
    return False


def _loaded(data: Data) -> Data:
    """Return the data once they are read or simulated, so that a mistake is raised by the call that made it."""
    _ = data._recording or data._dataset
    return data


def _require_among(name: Any, names: list[str]) -> None:
    if name not in names:
        raise MlpwsError(f"name={name!r} is not possible here; the choices are {', '.join(names)}.")
