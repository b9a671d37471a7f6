"""Keeping a channel that is fed its own responses within what it was trained on, and noticing when that fails.

A rate is the exponential of what a cell reads, of its own past and of the other cells. No data bear on it beyond the
largest recorded count, where one rare draw would set off ever larger ones. So every draw is kept within a range. A
model that then stays at the end of that range has still run away.
"""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Flags, Floats
from mlpws.core.errors import MlpwsError

_SPAN = 25  # steps, over which the record of the training data is taken
# Steps for which a response has to stay beyond the limit, if a trial has so many. A burst that ends by itself is no
# runaway, and among fifty real cells one in eight trials had a burst that doubled some cell's record.
_LASTING = 100
_ALLOWANCE = 2.0  # times the largest excursion in the training data


class RunawayError(MlpwsError):
    """Sampled responses ran away. `responses` holds all trials, and `tame` marks those that did not."""

    responses: Floats
    tame: Flags

    @classmethod
    def of(cls, responses: Floats, tame: Flags) -> "RunawayError":
        """Make the error for these responses.

        It is made here, since a frame that names the error it raises keeps its callers' arrays in a cycle.
        """
        error = cls(
            f"Fed its own responses, the model ran away in {(~tame).sum()} of {len(tame)} trials, far beyond "
            "anything in its training data, so they tell nothing of the real system; use an input closer to "
            "the recorded one, or train on more data."
        )
        error.responses, error.tame = responses, tame
        return error


class Envelope(nn.Module):
    """The range of each feature's single values, and a limit on its sustained distance from its mean."""

    ends: Tensor  # [low or high, feature]
    centre: Tensor
    limit: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("ends", torch.tensor([[-1e30], [1e30]], dtype=torch.float64).repeat(1, size))
        self.register_buffer("centre", torch.zeros(size, dtype=torch.float64))
        self.register_buffer("limit", torch.full((size,), 1e100, dtype=torch.float64))

    def fit(self, x: Floats, origin: Floats | None = None, step: Floats | None = None) -> None:
        """Set the limits from training responses. For counts, `origin` stands for no event, and `step` for each one."""
        centre = x.mean(axis=(0, 1), dtype=np.float64)
        self.centre.copy_(torch.from_numpy(centre))
        largest = self._excursions(x, _SPAN).max(axis=0)
        limit = _ALLOWANCE * largest
        low, high = x.min(axis=(0, 1)).astype(float), x.max(axis=(0, 1)).astype(float)
        if origin is not None and step is not None:
            low, high = origin, np.maximum(high, origin + step)
            # A sparse cell may by chance add a few spikes to its record. A busy one has no room to double it.
            limit = np.maximum(limit, largest + 8 * step / _SPAN)
            limit = np.minimum(limit, (largest + high - centre) / 2 + 1e-9 * step)
            limit = np.maximum(limit, largest)
        else:
            # This far out, only single draws from a heavy tail are cut, or responses that pass the limit anyway.
            low, high = low - _ALLOWANCE * (high - low), high + _ALLOWANCE * (high - low)
        self.ends.copy_(torch.from_numpy(np.stack([low, high])))
        self.limit.copy_(torch.from_numpy(limit))

    def check(self, x: Floats) -> None:
        """Raise `RunawayError` if any of these trials passes the limits."""
        span = int(np.clip(x.shape[1], _SPAN, _LASTING))
        tame = np.asarray((self._excursions(x, span) <= self.limit.cpu().numpy()).all(axis=1))
        if not tame.all():
            raise RunawayError.of(x, tame)

    def _excursions(self, x: Floats, span: int) -> Floats:
        """Return the largest mean distance over `span` steps, `[trial, feature]`. Shorter trials count as padded."""
        centre, largest = self.centre.cpu().numpy(), []
        for block in np.array_split(x, 1 + x.size // 1_000_000):
            sums = np.cumsum(np.abs(block - centre), axis=1)
            sums[:, span:] -= sums[:, :-span].copy()
            largest.append(sums.max(axis=1) / span)
        return np.concatenate(largest)
