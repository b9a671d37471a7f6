"""Saved channels: a safetensors file, which holds arrays and text and never code."""

import hashlib
import json
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
import torch
from pydantic import TypeAdapter

from mlpws.core.arrays import Floats, Integers
from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Timing, Trials
from mlpws.io.reporting.model_words import architecture_details, channel_details
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.blend import Blend
from mlpws.models.channels.delay import Delay, DelayedState
from mlpws.models.channels.learned import Learned
from mlpws.models.channels.protocol import ChannelState
from mlpws.models.channels.view import View, Viewed
from mlpws.runtime.files import written_atomically
from mlpws.runtime.torch_state import plain_modes, seeded_torch
from mlpws.settings.targets import Target, blamed

FORMAT = 4  # that is written. All earlier ones are read, with defaults for the fields that they lack.


class NetworkNeededError(MlpwsError):
    """A saved model has a network of the user's, which the caller did not name."""


def fingerprints(trials: Trials, timing: Timing) -> Integers:
    """Return eight bytes for each trial, by which a saved model knows it again. Any clock is left out of them."""
    pairs = zip(trials.s[..., : trials.s.shape[2] - sum(timing.clock)], trials.x, strict=True)
    digests = [hashlib.blake2b(s.tobytes() + x.tobytes(), digest_size=8).digest() for s, x in pairs]
    return np.frombuffer(b"".join(digests), np.int64)


@dataclass(frozen=True)
class TrainedChannel:
    """A learned Q(x|s), and a `Channel`. Arrays are `[trial, time, feature]`, in the training data's units.

    It takes data as they were recorded, and applies the `shift` of its training itself.
    Before a trial's first step, it takes both signals to have been at about their means.
    If it was told a clock in training, it answers as if that clock stood still at its mean.
    It remembers its training trials, and `estimate` refuses to score them with it.

    Examples:
        >>> data = mlpws.simulate("linear", n_train=200, n_val=50, n_test=50)
        >>> (channel,) = mlpws.fit(data, model="glm", trainer={"max_epochs": 2}).channels
        >>> responses = channel.sample(data.s[:3], np.random.default_rng(0))
        >>> responses.shape, channel.log_likelihood(data.s[:3], responses).shape
        ((3, 20, 1), (3, 20))
    """

    architecture: Architecture
    channel: Learned = field(repr=False)  # for data that are shifted as in its training
    seen: Integers = field(repr=False)  # fingerprints of the training and validation trials
    held_out: Integers = field(repr=False)  # and of the test trials
    dt: float | None = None  # seconds a step
    timing: Timing = field(default_factory=Timing)
    others: tuple[
        Architecture, ...
    ] = ()  # of the further members of a mixture, which files of format 2 can hold
    # Of each feature in training, any clock included. Earlier files lack it.
    mean_stimulus: Floats | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        self.channel.owner = self

    @property
    def view(self) -> View:
        """The projection and the warps through which the network sees the data."""
        return self.channel.view if isinstance(self.channel, Viewed) else View()

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of features of the stimulus, without any clock, and of the response."""
        view = self.view
        inputs = self.architecture.stimulus_size if view.projection is None else len(view.projection)
        outputs = self.architecture.response_size if view.constants is None else len(view.constants)
        return inputs - sum(self.timing.clock), outputs

    def without_clock(self) -> "TrainedChannel":
        """Return the same channel for data that come with no clock. Its inputs for one stay at zero."""
        if not any(self.timing.clock):
            return self
        view = self.view
        projection = np.eye(self.architecture.stimulus_size) if view.projection is None else view.projection
        channel = Viewed(self._inner, replace(view, projection=projection[: self.sizes[0]]))
        return replace(self, channel=channel, timing=replace(self.timing, clock=(0, 0)))

    @property
    def description(self) -> str:
        """The network, its output and what is done to the data before it reads them, in words."""
        return channel_details(self)

    @property
    def delay(self) -> Delay:
        """The shift that it applies to a stimulus."""
        mean = None if self.mean_stimulus is None else self.mean_stimulus[: self.sizes[0]]
        return Delay(self.timing.shift, self.timing.persistence, mean, self.timing.head_start)

    @property
    def _inner(self) -> Learned:
        """The channel without its view."""
        return self.channel.inner if isinstance(self.channel, Viewed) else self.channel

    @plain_modes()
    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        """Return ln Q(x_t | s_1:t, x_1:t-1), as `[trial, time]`."""
        return self.without_clock().channel.log_likelihood(self._stimulus(s), _checked(x, "x", self.sizes[1]))

    def start(self, trials: int) -> ChannelState:
        """Return the state before the first step, with one particle a trial."""
        state = self.without_clock().channel.start(trials)
        return DelayedState(state, self.delay) if self.timing.shift else state

    @plain_modes()
    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        """Draw a response to each input."""
        return self.without_clock().channel.sample(self._stimulus(s), rng)

    def save(self, path: str | Path) -> None:
        """Write a safetensors file, which `load_channel` reads."""
        arrays = {name: value.cpu().contiguous().numpy() for name, value in self._inner.state_dict().items()}
        arrays |= {
            name: np.ascontiguousarray(each) for name, each in vars(self.view).items() if each is not None
        }
        metadata = {
            "mlpws_format": str(FORMAT),
            "architecture": self.architecture.model_dump_json(),
            "others": json.dumps([each.model_dump(mode="json") for each in self.others]),
            "timing": json.dumps(vars(self.timing)),
            "dt": repr(self.dt or 0.0),
        }
        arrays |= {"seen": self.seen, "held_out": self.held_out}
        if self.mean_stimulus is not None:
            arrays["mean_stimulus"] = self.mean_stimulus
        metadata["checksum"] = _checksum(arrays, metadata)
        with written_atomically(Path(path)) as scratch:
            scratch.write_bytes(safetensors.numpy.save(arrays, metadata))

    def _stimulus(self, s: Floats) -> Floats:
        return self.delay.of_trials(_checked(s, "s", self.sizes[0]))


@plain_modes()
def load_channel(path: str | Path, network: Any = None) -> TrainedChannel:
    """Read a channel that a run, or `TrainedChannel.save`, wrote.

    The file holds no code, and nothing that it names is imported.

    Args:
        path: The file.
        network: The class or factory, where the model has a network of your own. It gets the plain keywords that the
            file holds, such as a width; bind any others with `functools.partial`.

    Raises:
        MlpwsError: If the file is missing, damaged, from a newer release, or not of this `network`.

    Examples:
        >>> data = mlpws.simulate("linear", n_train=200, n_val=50, n_test=50)
        >>> mlpws.fit(data, trainer={"max_epochs": 1}).save("fitted")
        >>> channel = mlpws.load_channel("fitted/model.safetensors")
        >>> mlpws.estimate(data, channel=channel).model
        'LSTM 2x32, gaussian output'
    """
    if not Path(path).is_file():
        raise MlpwsError(f"There is no saved model at {path}.")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            if int(metadata["mlpws_format"]) > FORMAT:
                raise MlpwsError(f"{path} was saved by a newer mlpws; upgrade to read it.")
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        # Release 0.4 and those before it wrote no checksum.
        if "checksum" in metadata and metadata.pop("checksum") != _checksum(arrays, metadata):
            raise MlpwsError(
                f"{path} is damaged: it no longer matches its checksum. Copy it again, or train anew."
            )
        return _rebuilt(arrays, metadata, network, path)
    except MlpwsError:
        raise
    except (safetensors.SafetensorError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise MlpwsError(f"{path} is damaged, or is not a model that mlpws saved.") from error


def _rebuilt(
    arrays: dict[str, Any], metadata: dict[str, str], network: Any, path: str | Path
) -> TrainedChannel:
    """Build the network that the `metadata` describe, and give it the weights among the `arrays`."""
    seen, held_out = arrays.pop("seen"), arrays.pop("held_out")
    mean_stimulus = arrays.pop("mean_stimulus", None)
    view = View(**{name: arrays.pop(name, None) for name in vars(View())})
    # Format 1 has neither further members nor a timing.
    described = [json.loads(metadata["architecture"]), *json.loads(metadata.get("others", "[]"))]
    first, *others = architectures = [_architecture(each, network, path) for each in described]
    timing = TypeAdapter(Timing).validate_json(metadata.get("timing", "{}"))
    if sum(each.least_weights() for each in architectures) > sum(array.size for array in arrays.values()):
        raise ValueError("the file claims a larger network than it holds")
    with seeded_torch(0):  # building draws weights, which must not move the caller's generator
        members = [each.build() for each in architectures]
    channel: Learned = Blend(members, np.ones(len(members))) if others else members[0]
    # Earlier files set no range for the responses that are drawn.
    state = {name: value for name, value in channel.state_dict().items() if name.endswith("envelope.ends")}
    is_users = first.model.name == "custom"
    with blamed(f"Loading {path} into {architecture_details(first)}") if is_users else nullcontext():
        channel.load_state_dict(state | {name: torch.from_numpy(value) for name, value in arrays.items()})
    if view:
        channel = Viewed(channel, view)
    dt = float(metadata["dt"]) or None
    return TrainedChannel(first, channel.eval(), seen, held_out, dt, timing, tuple(others), mean_stimulus)


def _checksum(arrays: dict[str, Any], metadata: dict[str, str]) -> str:
    """Digest all else that a model's file holds."""
    names = sorted(arrays)
    return digest(json.dumps([names, metadata], sort_keys=True), *(arrays[name] for name in names))


def _architecture(described: dict[str, Any], network: Any, path: str | Path) -> Architecture:
    """Return a stored architecture. The caller's `network` takes the place of the one that the file names."""
    if described["model"]["name"] == "custom":
        stored = Target.of(described["model"]["network"])
        if network is None:
            raise NetworkNeededError(
                f"{path} holds the weights of a network called {stored.name!r}, which mlpws never imports by itself; "
                "name it as load_channel(path, network=...), or with model.network._target_=... on the command line."
            )
        given = Target.of(network)
        if lacking := sorted(stored.keywords.keys() - stored.plain_keywords.keys() - given.keywords.keys()):
            raise MlpwsError(
                f"The network in {path} was built with objects for {', '.join(lacking)}, which a file cannot hold; "
                "give them again, as with functools.partial."
            )
        described["model"]["network"] = replace(given, keywords={**stored.plain_keywords, **given.keywords})
    return Architecture.model_validate(described)


def _checked(values: Floats, name: str, features: int) -> Floats:
    """Return a copy of the user's array as `[trial, time, feature]`, or refuse one with other features."""
    array = np.array(values, dtype=np.float64)
    array = array[..., None] if array.ndim == 2 else array
    if array.ndim != 3 or array.shape[2] != features:
        raise MlpwsError(
            f"{name} has shape {np.shape(values)}, and this channel needs [trial, time, {features}]."
        )
    return array
