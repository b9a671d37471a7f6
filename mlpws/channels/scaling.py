"""Taking data out of their units."""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.arrays import Floats


class Scaling(nn.Module):
    """(values - shift) / scale, in double precision so that a large offset costs no digits."""

    shift: Tensor
    scale: Tensor

    def __init__(self, shift: Floats, scale: Floats) -> None:
        super().__init__()
        self.register_buffer("shift", torch.tensor(shift, dtype=torch.float64))
        self.register_buffer("scale", torch.tensor(scale, dtype=torch.float64))

    @classmethod
    def identity(cls, size: int) -> "Scaling":
        return cls(np.zeros(size), np.ones(size))

    @classmethod
    def standardising(cls, values: Floats) -> "Scaling":
        """Zero mean and unit variance for each feature of `[trial, time, feature]` values."""
        std = values.std(axis=(0, 1), dtype=np.float64)
        return cls(values.mean(axis=(0, 1), dtype=np.float64), np.where(std > 0, std, 1.0))

    def forward(self, values: Floats | Tensor) -> Tensor:
        return ((torch.as_tensor(values, device=self.shift.device) - self.shift) / self.scale).float()

    def restore(self, scaled: Tensor) -> Floats:
        return (self.shift.cpu() + self.scale.cpu() * scaled.cpu()).numpy()
