"""A small network, whose hidden units catch what a sum of terms misses of a target's strong sources."""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Floats, spread_indices, standardised
from mlpws.models.solvers.descent import descend
from mlpws.problems.connectivity.fitting.terms import normalised

_UNITS = 16
_MOST_ROWS = 6000
_ROUNDS = 25  # of ten steps of L-BFGS
_PATIENCE = 3
_LEAST_GAIN = 2e-3  # nats a step


class _Network(nn.Module):
    """One hidden layer beside a linear map. Its first weights come from `rng`, so threads share no random state."""

    def __init__(self, inputs: int, rng: np.random.Generator) -> None:
        super().__init__()

        def weights(scale: float, *shape: int) -> nn.Parameter:
            return nn.Parameter(torch.from_numpy(rng.normal(0, scale, shape).astype(np.float32)))

        self.first, self.offsets = weights(inputs**-0.5, _UNITS, inputs), weights(0.5, _UNITS, 1)
        self.last, self.direct, self.level = weights(0.1, _UNITS), weights(0, inputs), weights(0, 1)

    def hidden(self, inputs: Tensor) -> Tensor:
        return torch.addmm(self.offsets, self.first, inputs).tanh()

    def loss(self, inputs: Tensor, values: Tensor) -> Tensor:
        """Return the logarithm of a mean error that is quadratic when small, and linear for outliers."""
        predicted = self.last @ self.hidden(inputs) + self.direct @ inputs + self.level
        return 0.5 * nn.functional.huber_loss(predicted, values).log()


def hidden_units(inputs: Floats, values: Floats) -> Floats:
    """Fit a network from `[input, row]` inputs to the values, and return its `[unit, row]` hidden units."""
    rows = spread_indices(len(values), _MOST_ROWS)
    is_held_out = np.arange(len(rows)) % 5 == 0
    scaled = standardised(values).astype(np.float32)
    train, validation = (
        (torch.from_numpy(inputs[:, part]), torch.from_numpy(scaled[part]))
        for part in (rows[~is_held_out], rows[is_held_out])
    )
    network = _Network(len(inputs), np.random.default_rng(0))
    with torch.no_grad():
        descend(
            network,
            lambda: network.loss(*train),
            lambda: network.loss(*validation).item(),
            _ROUNDS,
            _PATIENCE,
            _LEAST_GAIN,
        )
        return normalised(network.hidden(torch.from_numpy(inputs)).numpy())
