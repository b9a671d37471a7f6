"""Saved channels: a safetensors file, which holds arrays and text and never code."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy
import torch

from mlpws.arrays import Floats, Integers
from mlpws.channels.architecture import Architecture
from mlpws.channels.learned import LearnedChannel
from mlpws.channels.protocol import ChannelState
from mlpws.errors import MlpwsError
from mlpws.files import written_atomically
from mlpws.torch_state import plain_modes, single_precision
from mlpws.trials import Trials

FORMAT = 1


def fingerprints(trials: Trials) -> Integers:
    """Eight bytes for each trial, by which a saved model knows it again."""
    pairs = zip(trials.s, trials.x, strict=True)
    digests = [hashlib.blake2b(s.tobytes() + x.tobytes(), digest_size=8).digest() for s, x in pairs]
    return np.frombuffer(b"".join(digests), np.int64)


@dataclass(frozen=True)
class TrainedChannel:
    """A learned Q(x|s), and a `Channel`. Arrays are `[trial, time, feature]`, in the training data's units.

    It remembers its training trials, and `estimate` refuses to score them with it.

    Example:
        >>> data = mlpws.simulate("linear", n_train=200, n_val=50, n_test=50)
        >>> (channel,) = mlpws.fit(data, model="glm", trainer={"max_epochs": 2}).channels
        >>> responses = channel.sample(data.s[:3], np.random.default_rng(0))
        >>> responses.shape, channel.log_likelihood(data.s[:3], responses).shape
        ((3, 20, 1), (3, 20))
    """

    architecture: Architecture
    channel: LearnedChannel = field(repr=False)
    seen: Integers = field(repr=False)  # fingerprints of the training and validation trials
    held_out: Integers = field(repr=False)
    dt: float | None = None

    def __post_init__(self) -> None:
        self.channel.owner = self

    @classmethod
    def of_split(
        cls, architecture: Architecture, channel: LearnedChannel, parts: Sequence[Trials], dt: float | None
    ) -> "TrainedChannel":
        train, validation, test = map(fingerprints, parts)
        return cls(architecture, channel, np.concatenate([train, validation]), test, dt)

    @plain_modes()
    def log_likelihood(self, s: Floats, x: Floats) -> Floats:
        """ln Q(x_t | s_1:t, x_1:t-1), `[trial, time]`."""
        sizes = self.architecture
        return self.channel.log_likelihood(
            _checked(s, "s", sizes.stimulus_size), _checked(x, "x", sizes.response_size)
        )

    def start(self, trials: int) -> ChannelState:
        """The state before the first step, with one particle a trial."""
        return self.channel.start(trials)

    @plain_modes()
    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        """Draw a response to each input."""
        return self.channel.sample(_checked(s, "s", self.architecture.stimulus_size), rng)

    def save(self, path: str | Path) -> None:
        """Write a safetensors file, which `load_channel` reads."""
        arrays = {name: value.cpu().contiguous().numpy() for name, value in self.channel.state_dict().items()}
        metadata = {
            "mlpws_format": str(FORMAT),
            "architecture": self.architecture.model_dump_json(),
            "dt": repr(self.dt or 0.0),
        }
        with written_atomically(Path(path)) as scratch:
            scratch.write_bytes(
                safetensors.numpy.save(arrays | {"seen": self.seen, "held_out": self.held_out}, metadata)
            )


@plain_modes()
def load_channel(path: str | Path) -> TrainedChannel:
    """Read a channel that a run, or `TrainedChannel.save`, wrote. The file holds no code.

    Raises:
        MlpwsError: If the file is missing, damaged, or from a newer release.

    Example:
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
        seen, held_out = arrays.pop("seen"), arrays.pop("held_out")
        architecture = Architecture.model_validate_json(metadata["architecture"])
        if architecture.least_weights() > sum(array.size for array in arrays.values()):
            raise ValueError("the file claims a larger network than it holds")
        with single_precision(), torch.random.fork_rng(devices=[]):
            channel = architecture.build()
        channel.load_state_dict({name: torch.from_numpy(value) for name, value in arrays.items()})
        return TrainedChannel(architecture, channel.eval(), seen, held_out, float(metadata["dt"]) or None)
    except MlpwsError:
        raise
    except (safetensors.SafetensorError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise MlpwsError(f"{path} is damaged, or is not a model that mlpws saved.") from error


def _checked(values: Floats, name: str, features: int) -> Floats:
    array = np.array(values, dtype=np.float64)
    array = array[..., None] if array.ndim == 2 else array
    if array.ndim != 3 or array.shape[2] != features:
        raise MlpwsError(
            f"{name} has shape {np.shape(values)}, and this channel needs [trial, time, {features}]."
        )
    return array
