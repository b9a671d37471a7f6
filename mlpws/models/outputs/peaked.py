"""The output of a law: each feature takes one of a few exact values, or comes from a mixture of normal distributions.

The exact values differ from step to step, since one of them is the last value. So a value is `[..., feature, part]`:
its distance from a linear prediction in units of that prediction's error, ln of the width that an exact value stands
for in those units, and a mark for each exact value: 1 if it came, 0 if not, and -1 if it does not exist.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mlpws.models.outputs.basic import LOG_ROOT_TWO_PI, Density


class Alternatives(NamedTuple):
    """All `[..., feature, alternative]`."""

    log_chances: Tensor  # of the exact values, and then of the components
    means: Tensor
    log_scales: Tensor

    def log_prob(self, values: Tensor) -> Tensor:
        """Of each feature. An exact value counts as a density over its width."""
        surprise, log_width, hits = values[..., :1], values[..., 1:2], values[..., 2:] > 0
        exact, parts = self.log_chances.split([hits.shape[-1], self.means.shape[-1]], dim=-1)
        standard = (surprise - self.means) * torch.exp(-self.log_scales)
        terms = parts - 0.5 * standard.square() - self.log_scales - LOG_ROOT_TWO_PI
        if hits.shape[-1]:
            smooth = terms.masked_fill(hits.any(dim=-1, keepdim=True), -1e30)
            terms = torch.cat([(exact - log_width).masked_fill(~hits, -1e30), smooth], dim=-1)
        return terms.movedim(-1, 0).contiguous().logsumexp(dim=0)


class Peaked(Density):
    def __init__(self, dimension: int, exact: int, components: int) -> None:
        super().__init__(dimension, dimension * (exact + 3 * components))
        self.exact, self.components = exact, components

    def alternatives(self, raw: Tensor, missing: Tensor) -> Alternatives:
        """With no chance for the exact values that are `missing`."""
        count = self.components
        logits, means, log_scales = raw.unflatten(-1, (self.dimension, -1)).split(
            [self.exact + count, count, count], dim=-1
        )
        logits = logits.masked_fill(nn.functional.pad(missing, (0, count)), -1e30) if self.exact else logits
        # torch is several times faster if the short axis comes first.
        log_chances = logits.movedim(-1, 0).contiguous().log_softmax(dim=0).movedim(0, -1)
        return Alternatives(log_chances, means, log_scales.clamp(-7, 7))

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        return self.alternatives(raw, values[..., 2:] < 0).log_prob(values).sum(dim=-1)

    def initial_parameters(self, values: Tensor) -> Tensor:
        """Near a standard normal, but with unequal components: equal ones would never part."""
        spreads = (torch.linspace(*ends, self.components) for ends in ((-0.3, 0.3), (-0.6, 0.5)))
        return torch.cat([torch.zeros(self.exact + self.components), *spreads]).repeat(self.dimension)
