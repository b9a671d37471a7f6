"""Where networks run."""

import torch
from torch import nn

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.networks.glm import Glm
from mlpws.settings.trainer import TrainerSettings

# A smaller network spends its time on a GPU in starting kernels. With 13,000 weights an LSTM trained at half the CPU's
# speed on an H100, and with 50,000 it trained and filtered over twice as fast.
_LEAST_WEIGHTS = 50_000


def device_for(settings: TrainerSettings, module: nn.Module) -> torch.device:
    """Return the device for a module. Under `trainer.accelerator=auto` it is a GPU only if the module gains by one."""
    if settings.accelerator == "gpu" and not torch.cuda.is_available():
        raise MlpwsError(f"{Option('trainer.accelerator', 'gpu')} needs a CUDA device, and torch finds none.")
    # A GLM or an MLP forms its sums in NumPy.
    if settings.accelerator == "cpu" or any(isinstance(part, Glm) for part in module.modules()):
        return torch.device("cpu")
    is_large = sum(weight.numel() for weight in module.parameters()) >= _LEAST_WEIGHTS
    is_wanted = settings.accelerator == "gpu" or is_large
    return torch.device("cuda" if is_wanted and torch.cuda.is_available() else "cpu")
