"""The output of a law: each feature takes one of a few exact values, or comes from a mixture of normal distributions.

The exact values differ from step to step, since one of them is the last value. So a value is `[..., feature, part]`:
its distance from a linear prediction in units of that prediction's error, ln of the width that an exact value stands
for in those units, and a mark for each exact value: 1 if it came, 0 if not, and -1 if it does not exist.

For each feature, the raw parameters are the logits of the exact values and of the components, then the components'
means, and then ln of their scales.
"""

from typing import Any

import torch
from torch import Tensor

from mlpws import kernels
from mlpws.models.outputs.basic import Density


class Peaked(Density):
    """For each feature, so many `exact` values and so many normal `components`."""

    def __init__(self, dimension: int, exact: int, components: int) -> None:
        super().__init__(dimension, dimension * (exact + 3 * components))
        self.exact, self.components = exact, components

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        """Score the values. An exact one counts as a density over its width.

        It is quickest if samples lie together in memory.
        """
        by_feature = raw.movedim(-1, 0).reshape(self.dimension, self.n_parameters // self.dimension, -1)
        targets = values.flatten(0, -3).permute(1, 2, 0)
        return _Scores.apply(by_feature.contiguous(), targets.contiguous()).view(raw.shape[:-1])

    def initial_parameters(self, values: Tensor) -> Tensor:
        """Start near a standard normal, but with unequal components, since equal ones would never part."""
        spreads = (torch.linspace(*ends, self.components) for ends in ((-0.3, 0.3), (-0.6, 0.5)))
        return torch.cat([torch.zeros(self.exact + self.components), *spreads]).repeat(self.dimension)


class _Scores(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, raw: Tensor, targets: Tensor) -> Tensor:
        log_probs, context.slopes = kernels.mixtures.peaked_scores(raw.detach().numpy(), targets.numpy())
        return torch.from_numpy(log_probs.sum(axis=0))

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(context.slopes) * weights, None
