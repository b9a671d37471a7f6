"""Where networks run."""

import torch

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.settings.trainer import TrainerSettings


def device_for(settings: TrainerSettings) -> torch.device:
    """Return the device that `trainer.accelerator` asks for. `auto` takes a GPU if there is one."""
    if settings.accelerator == "gpu" and not torch.cuda.is_available():
        raise MlpwsError(f"{Option('trainer.accelerator', 'gpu')} needs a CUDA device, and torch finds none.")
    return torch.device("cuda" if settings.accelerator != "cpu" and torch.cuda.is_available() else "cpu")
