"""Functions that torch has too, but computes one number at a time. These forms are several times quicker."""

import math
from typing import Any

import torch
from torch import Tensor

_FAR = -10.0  # standard deviations, a little short of where erfc ends in single precision


class _Asinh(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        size = values.abs()
        context.save_for_backward(cosh := torch.hypot(size, size.new_ones(())))
        return torch.addcmul(size, size, size / (1 + cosh)).log1p_().copysign_(values)

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> Tensor:
        return slopes / context.saved_tensors[0]


def asinh(values: Tensor) -> Tensor:
    return _Asinh.apply(values)


def log_ndtr(values: Tensor) -> Tensor:
    """ln of the standard normal distribution function. Beyond ten standard deviations it is up to 0.01 too low."""
    far = values.clamp(max=_FAR) / _FAR
    near = torch.erfc(values.clamp(min=_FAR) * -math.sqrt(0.5)) / (2 * far)
    return torch.addcmul(near.log(), 1 - far, 1 + far, value=_FAR**2 / 2)
