"""Counts that stop at a largest one, as those do that a channel draws."""

import torch
from torch import Tensor

from mlpws.models.outputs.basic import Output


class Saturating(Output):
    """An output of counts, for which the `largest` count of a column stands for any larger one too.

    A higher mean cannot make that count less likely, so it is scored at a mean of at most itself. That is within a
    small factor of the tail's true mass, and a bound holds for any score. The first parameters of `counts` are ln of
    its means.
    """

    continuous = False
    largest: Tensor  # [column]

    def __init__(self, counts: Output, largest: Tensor) -> None:
        super().__init__(counts.dimension, counts.n_parameters)
        self.counts = counts
        self.register_buffer("largest", largest)

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        return self.counts.log_prob(self._limited(raw, values), values)

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        return self.counts.log_probs(self._limited(raw, values), values)

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        return self.counts.sample(raw, generator).minimum(self.largest.cpu())

    def next_column(self, raw: Tensor, earlier: Tensor, generator: torch.Generator) -> Tensor:
        return self.counts.next_column(raw, earlier, generator).minimum(self.largest[earlier.shape[-1]].cpu())

    def _limited(self, raw: Tensor, values: Tensor) -> Tensor:
        is_largest = values >= self.largest
        if not is_largest.any():
            return raw
        ceilings = torch.where(is_largest, self.largest.log(), torch.inf)
        return raw.minimum(
            torch.nn.functional.pad(ceilings, (0, self.n_parameters - self.dimension), value=torch.inf)
        )
