"""A kernel of `kernels.likelihoods` as a function of tensors, through which torch can differentiate."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlpws import kernels
from mlpws.core.arrays import Floats


class Kernel(NamedTuple):
    """A compiled likelihood of `[..., column]` values under `[..., kind * column]` raw parameters.

    It is quickest if samples lie together in memory.
    """

    name: str
    marks: Tensor | None = None  # [5, column]; as a `Hidden` output has them

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        if raw.requires_grad and torch.is_grad_enabled():
            shape = np.broadcast_shapes(raw.shape[:-1], values.shape[:-1])
            return _Differentiable.apply(raw.expand(*shape, -1), values, self)
        return torch.from_numpy(self.scores(raw, values, has_slopes=False)[0])

    def scores(self, raw: Tensor, values: Tensor, has_slopes: bool = True) -> tuple[Floats, Floats]:
        """Return the log probabilities, and their slopes in the raw parameters."""
        shape, columns = np.broadcast_shapes(raw.shape[:-1], values.shape[:-1]), values.shape[-1]
        kinds, count = raw.shape[-1] // columns, math.prod(shape)
        log_probs = np.empty((columns, count), np.float32)
        slopes = np.empty((kinds if has_slopes else 0, columns, count), np.float32)
        getattr(kernels.likelihoods, self.name)(
            _by_row(raw, shape).reshape(kinds, columns, count),
            _by_row(values, shape).reshape(columns, count),
            np.zeros((5, columns), np.float32) if self.marks is None else self.marks.float().numpy(),
            log_probs,
            slopes,
        )
        rows = len(slopes) * columns
        return log_probs.T.reshape(*shape, columns), slopes.reshape(rows, count).T.reshape(*shape, rows)


def _by_row(part: Tensor, shape: tuple[int, ...]) -> Floats:
    """Lay a tensor out as one piece of `[last axis, *shape]`. NumPy takes a fraction of torch's time over this."""
    values = part.detach().numpy()
    values = values.reshape((1,) * (len(shape) + 1 - values.ndim) + values.shape).transpose(
        -1, *range(len(shape))
    )
    if values.shape[1:] == shape:
        return np.ascontiguousarray(values)
    whole = np.empty((len(values), *shape), np.float32)
    whole[:] = values
    return whole


class _Differentiable(torch.autograd.Function):
    """A kernel's log probabilities, whose gradient is the slopes that the kernel gave with them."""

    @staticmethod
    def forward(context: Any, raw: Tensor, values: Tensor, kernel: Kernel) -> Tensor:
        log_probs, context.slopes = map(torch.from_numpy, kernel.scores(raw, values))
        return log_probs

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None, None]:
        by_kind = context.slopes.movedim(-1, 0).unflatten(0, (-1, weights.shape[-1]))
        return (by_kind * weights.movedim(-1, 0)).flatten(0, 1).movedim(0, -1), None, None
