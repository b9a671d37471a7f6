"""Noise that the columns of a response share: within one step, each column also reads those before it.

The product over the columns is still a normalised channel. The response is known, so the filter pays nothing for it.
"""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.models.outputs.basic import Output


class Coupling(nn.Module):
    """A column reads a few weighted sums of the earlier ones, and a measure of their size."""

    units: Tensor  # [column]; of the values, where they are continuous
    directions: Tensor  # [column, sum]
    weights: Tensor  # [parameter, sum + 1]

    def __init__(self, output: Output, sums: int) -> None:
        super().__init__()
        self._is_continuous, self._owners = output.continuous, output.owners.tolist()
        self.register_buffer("units", torch.ones(output.dimension))
        self.register_buffer("directions", torch.zeros(output.dimension, sums))
        self.register_buffer("weights", torch.zeros(output.n_parameters, sums + 1))

    def forward(self, values: Tensor) -> Tensor:
        """What `[..., column]` values add to the raw parameters."""
        return (self.features(values)[..., self._owners, :] * self.weights).sum(-1)

    def features(self, values: Tensor) -> Tensor:
        """`[..., column, sum + 1]`."""
        terms = self._terms(values, slice(None))
        return _features(nn.functional.pad(terms[..., :-1, :], (0, 0, 1, 0)).cumsum(-2))

    def sample(self, output: Output, raw: Tensor, generator: torch.Generator) -> Tensor:
        """Column by column."""
        values, sums = raw.new_empty(len(raw), output.dimension), raw.new_zeros(self.weights.shape[1])
        raw, weights, owners = raw.clone(), self.weights.cpu(), np.array(self._owners)
        for column in range(output.dimension):
            own = torch.from_numpy(np.flatnonzero(owners == column))
            raw[:, own] += _features(sums) @ weights[own].T
            values[:, column] = output.next_column(raw, values[:, :column], generator)
            sums = sums + self._terms(values[:, [column]], slice(column, column + 1))[:, 0]
        return values

    def _terms(self, values: Tensor, columns: slice) -> Tensor:
        values = values * self.units[columns].to(values)
        tame, size = (values, values.square()) if self._is_continuous else (values.log1p(), values)
        return torch.cat([tame.unsqueeze(-1) * self.directions[columns].to(values), size.unsqueeze(-1)], -1)


def _features(sums: Tensor) -> Tensor:
    return torch.cat([sums[..., :-1], sums[..., -1:].log1p()], dim=-1)
