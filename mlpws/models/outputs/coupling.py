"""Noise that the columns of a response share: within one step, each column also reads those before it.

The product over the columns is still a normalised channel. The response is known, so the filter pays nothing for it.
"""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.models.outputs.basic import Output


class Coupling(nn.Module):
    """What each column reads of the earlier ones: a few weighted sums of them, and a measure of their size."""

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
        """Return what `[..., column]` values add to the raw parameters."""
        tame, size = (each.T for each in self._tame_and_size(values.flatten(0, -2)))
        # With the samples last, two products take a fraction of the time of a sum over each parameter's features.
        is_earlier = tame.new_ones(len(tame), len(tame)).tril(-1)[self._owners]
        on_tame = (self.weights[:, :-1] @ self.directions.T).to(tame) * is_earlier
        sizes = nn.functional.pad(size[:-1], (0, 0, 1, 0)).cumsum(0).log1p()[self._owners]
        added = torch.addmm(sizes * self.weights[:, -1:], on_tame, tame)
        return added.T.unflatten(0, values.shape[:-1])

    def features(self, values: Tensor) -> Tensor:
        """Return the `[..., column, sum + 1]` terms that the `weights` multiply."""
        tame, size = self._tame_and_size(values)
        terms = torch.cat([tame.unsqueeze(-1) * self.directions.to(values), size.unsqueeze(-1)], -1)
        sums = nn.functional.pad(terms[..., :-1, :], (0, 0, 1, 0)).cumsum(-2)
        return torch.cat([sums[..., :-1], sums[..., -1:].log1p()], dim=-1)

    @np.errstate(all="ignore")
    def sample(self, output: Output, raw: Tensor, generator: torch.Generator, ends: Tensor) -> Tensor:
        """Draw responses column by column, each within its `[low or high, column]` ends before the next reads it.

        That takes many small calls, which cost less in NumPy.
        """
        low, high = ends.tolist()
        units, directions, weights = (
            each.numpy(force=True) for each in (self.units, self.directions, self.weights)
        )
        owners = np.array(self._owners)
        raw = raw.clone()
        parameters = raw.numpy()  # a view, through which `raw` changes
        values = raw.new_empty(len(raw), output.dimension)
        sums = np.zeros((len(raw), directions.shape[1]))
        total = np.zeros((len(raw), 1))
        for column in range(output.dimension):
            own = owners == column
            parameters[:, own] += sums @ weights[own, :-1].T + np.log1p(total) * weights[own, -1]
            drawn = output.next_column(raw, values[:, :column], generator).clamp(low[column], high[column])
            values[:, column] = drawn
            value = drawn.numpy()[:, None] * units[column]
            sums += (value if self._is_continuous else np.log1p(value)) * directions[column]
            total += np.square(value) if self._is_continuous else value
        return values

    def _tame_and_size(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return what is summed, and what measures the size: values and their squares, or ln(1 + counts) and counts."""
        values = values * self.units.to(values)
        return (values, values.square()) if self._is_continuous else (values.log1p(), values)
