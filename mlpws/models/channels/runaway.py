"""Noticing when a channel, fed its own outputs, leaves everything that it was trained on."""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Flags, Floats
from mlpws.core.errors import MlpwsError

_SPAN = 25  # steps; long enough to tell sustained activity from a burst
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
    """Limits on each feature's sustained distance from its mean."""

    centre: Tensor
    limit: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(size, dtype=torch.float64))
        self.register_buffer("limit", torch.full((size,), 1e100, dtype=torch.float64))

    def fit(self, x: Floats, origin: Floats | None = None, step: Floats | None = None) -> None:
        """Set the limits from training responses. For counts, `origin` stands for no event, and `step` for each one."""
        centre = x.mean(axis=(0, 1), dtype=np.float64)
        self.centre.copy_(torch.from_numpy(centre))
        largest = self._excursions(x).max(axis=0)
        limit = _ALLOWANCE * largest
        if origin is not None and step is not None:
            # A sparse cell may by chance add a few spikes to its record. One that is 0 or 1 cannot double it.
            limit = np.maximum(limit, largest + 8 * step / _SPAN)
            if (x.max(axis=(0, 1)) < origin + 1.5 * step).all():
                limit = np.minimum(limit, (largest + origin + step - centre) / 2 + 1e-9 * step)
            limit = np.maximum(limit, largest)
        self.limit.copy_(torch.from_numpy(limit))

    def check(self, x: Floats) -> None:
        """Raise `RunawayError` if any of these trials passes the limits."""
        tame = np.asarray((self._excursions(x) <= self.limit.cpu().numpy()).all(axis=1))
        if not tame.all():
            raise RunawayError.of(x, tame)

    def _excursions(self, x: Floats) -> Floats:
        """Return the largest mean distance over `_SPAN` steps, `[trial, feature]`. Shorter trials count as padded."""
        centre, largest = self.centre.cpu().numpy(), []
        for block in np.array_split(x, 1 + x.size // 1_000_000):
            sums = np.cumsum(np.abs(block - centre), axis=1)
            sums[:, _SPAN:] -= sums[:, :-_SPAN].copy()
            largest.append(sums.max(axis=1) / _SPAN)
        return np.concatenate(largest)
