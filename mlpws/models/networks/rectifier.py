"""A first stage for a GLM: fixed filters of the stimulus, whose outputs are rectified.

The GLM reads the past of those signals beside the past of the stimulus, so here a filter comes after a nonlinearity.
That is how a strong stimulus can lower the response to the next one, as with a neuron's moving threshold or a retina's
control of its gain. It is also how a cell can answer to motion, wherever that is and whichever way it goes.
"""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Floats

# In standard deviations of the filtered stimulus.
_THRESHOLD = 0.5
_ROUNDING = 0.25
# Of each kind of signal, roughly. They are subtracted, since the past before a trial counts as zero.
_MEAN_BEYOND_THRESHOLD = 0.23
_MEAN_CONTRAST = 0.9


class Rectifier(nn.Module):
    """Fixed filters, and the signals that are made of their outputs. Those have a variance of one in all.

    With a single filter, the first signal is what lies above a threshold, and any second one the same for the negative.
    For a **contrast** each feature has a filter, and the one signal is the root of their summed squares.
    """

    weights: Tensor  # [filter, feature, place]; the lags, the oldest first, and then the traces
    offsets: Tensor

    def __init__(self, features: int, places: int, signals: int, is_contrast: bool) -> None:
        super().__init__()
        self.signals, self.is_contrast = signals, is_contrast
        filters = features if is_contrast else 1
        self.register_buffer("weights", torch.zeros(filters, features, places))
        self.register_buffer("offsets", torch.zeros(filters))

    def forward(self, sums: Tensor) -> Tensor:
        """Turn the `[..., filter]` weighted sums into the `[..., signal]` signals."""
        drives = sums + self.offsets
        if self.is_contrast:
            return (drives.square().sum(dim=-1, keepdim=True) + _ROUNDING**2).sqrt() - _MEAN_CONTRAST
        beyond = torch.cat([drives, -drives][: self.signals], dim=-1) - _THRESHOLD
        return nn.functional.softplus(beyond, beta=1 / _ROUNDING) - _MEAN_BEYOND_THRESHOLD

    def set_filters(self, weights: Floats, offsets: Floats) -> None:
        self.weights.copy_(torch.from_numpy(np.asarray(weights)))
        self.offsets.copy_(torch.from_numpy(np.asarray(offsets)))
