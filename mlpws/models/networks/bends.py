"""The shapes of which a smooth function of a drive is made: the drive itself, and a rounded V at each knot."""

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Floats

# Where such a function can bend, and over how wide a range, in standard deviations of its drive.
_KNOTS = np.linspace(-2.5, 2.5, 11, dtype=np.float32)[:, None]
_ROUNDING = 0.3
SHAPES_A_DRIVE = 1 + len(_KNOTS)


def shapes_of(drives: Floats) -> Floats:
    """Return the `[drive, shape, sample]` shapes of `[drive, sample]` drives."""
    shapes = np.empty((len(drives), SHAPES_A_DRIVE, drives.shape[1]), drives.dtype)
    shapes[:, 0] = drives
    bends = shapes[:, 1:]
    np.square(np.subtract(shapes[:, :1], _KNOTS, out=bends), out=bends)
    np.sqrt(np.add(bends, _ROUNDING**2, out=bends), out=bends)
    return shapes


def tensor_shapes_of(drives: Tensor) -> Tensor:
    """Compute `shapes_of` on any device, and with gradients."""
    drives = drives.unsqueeze(1)
    offsets = drives - torch.from_numpy(_KNOTS).to(drives)
    return torch.cat(
        [drives, torch.addcmul(drives.new_tensor(_ROUNDING**2), offsets, offsets).sqrt_()], dim=1
    )


def slopes_of(shapes: Floats) -> Floats:
    """Return the slopes of these `[drive, shape, sample]` shapes in their drives."""
    slopes = np.ones_like(shapes)
    np.divide(np.subtract(shapes[:, :1], _KNOTS, out=slopes[:, 1:]), shapes[:, 1:], out=slopes[:, 1:])
    return slopes
