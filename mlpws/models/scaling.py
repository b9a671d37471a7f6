"""Taking data out of their units."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Floats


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
        """Return the scaling that gives these `[trial, time, feature]` values zero mean and unit variance."""
        scaling = cls.identity(values.shape[2])
        scaling.fit(values)
        return scaling

    def fit(self, values: Floats) -> None:
        """Choose the shift and scale that standardise each feature of `[trial, time, feature]` values."""
        std = values.std(axis=(0, 1), dtype=np.float64)
        self.shift = torch.from_numpy(values.mean(axis=(0, 1), dtype=np.float64))
        self.scale = torch.from_numpy(np.where(std > 0, std, 1.0))

    def forward(self, values: Floats | Tensor) -> Tensor:
        shift, scale = self.shift, self.scale
        if isinstance(values, np.ndarray) and shift.is_cpu:
            return _scaled(shift.numpy(), scale.numpy(), values)
        return ((torch.as_tensor(values, device=shift.device) - shift) / scale).float()

    def of_steps(self) -> Callable[[Floats], Tensor]:
        """Return this scaling as a function for a filter's many small calls, which avoids torch's slow buffers."""
        is_plain = type(self) is Scaling and self.shift.is_cpu
        return partial(_scaled, self.shift.numpy(), self.scale.numpy()) if is_plain else self

    def restore(self, scaled: Tensor) -> Floats:
        """Put scaled values back into the data's units."""
        return (self.shift.cpu() + self.scale.cpu() * scaled.cpu()).numpy()


def _scaled(shift: Floats, scale: Floats, values: Floats) -> Tensor:
    return torch.from_numpy(((values - shift) / scale).astype(np.float32))


class Ramps(Scaling):
    """Each feature as several ramps, one for each piece of its range, so that a linear model can bend it.

    The first and the last ramp go on for ever.
    """

    ends: Tensor  # [low or high, feature, piece]

    def __init__(self, size: int, pieces: int) -> None:
        super().__init__(np.zeros(size * pieces), np.ones(size * pieces))
        edges = torch.arange(pieces + 1.0, dtype=torch.float64) - pieces / 2
        self.register_buffer("ends", torch.stack([edges[:-1], edges[1:]])[:, None].repeat(1, size, 1))

    def fit(self, values: Floats) -> None:
        """Place the pieces: one between each two of a few levels, or else on equal shares of the distinct values."""
        shares = np.linspace(0, 1, self.ends.shape[2] + 1)
        edges = np.array([np.quantile(np.unique(each), shares, method="nearest") for each in values.T], float)
        edges[:, 0], edges[:, -1] = -1e300, 1e300
        self.ends.copy_(torch.from_numpy(np.stack([edges[:, :-1], edges[:, 1:]])))
        super().fit(self._ramps(values).numpy())

    def forward(self, values: Floats | Tensor) -> Tensor:
        return super().forward(self._ramps(values))

    def _ramps(self, values: Floats | Tensor) -> Tensor:
        return torch.as_tensor(values, device=self.ends.device).unsqueeze(-1).clamp(*self.ends).flatten(-2)
