"""Saved channels: a safetensors file, which holds arrays and text and never code."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy
import torch

from mlpws.channels.architecture import Architecture
from mlpws.channels.learned import LearnedChannel, Scaling
from mlpws.errors import MlpwsError
from mlpws.files import written_atomically

FORMAT = 1
_SCALINGS = ("stimulus_scaling", "context_scaling", "target_scaling")


@dataclass(frozen=True)
class TrainedChannel:
    """A learned channel, with what it takes to save it and load it again."""

    architecture: Architecture
    channel: LearnedChannel

    def save(self, path: str | Path) -> None:
        arrays = {name: value.cpu().numpy() for name, value in self.channel.state_dict().items()}
        for name in _SCALINGS:
            scaling = getattr(self.channel, name)
            arrays[name] = np.stack([scaling.shift, scaling.scale])
        metadata = {"mlpws_format": str(FORMAT), "architecture": self.architecture.model_dump_json()}
        with written_atomically(Path(path)) as scratch:
            scratch.write_bytes(safetensors.numpy.save(arrays, metadata))


def load_channel(path: str | Path) -> TrainedChannel:
    """Read a channel that a run saved."""
    if not Path(path).is_file():
        raise MlpwsError(f"There is no saved model at {path}.")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            if int(metadata["mlpws_format"]) > FORMAT:
                raise MlpwsError(f"{path} was saved by a newer mlpws; upgrade to read it.")
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        architecture = Architecture.model_validate_json(metadata["architecture"])
        with torch.random.fork_rng(devices=[]):
            channel = architecture.build()
        for name in _SCALINGS:
            setattr(channel, name, Scaling(*arrays.pop(name)))
        channel.load_state_dict({name: torch.from_numpy(value) for name, value in arrays.items()})
    except MlpwsError:
        raise
    except (safetensors.SafetensorError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise MlpwsError(f"{path} is damaged, or is not a model that mlpws saved.") from error
    return TrainedChannel(architecture, channel.eval())
