"""Functions of one value, for many values."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import compiled


@compiled(fastmath={"contract"})
def piecewise_linear(knots: Floats, images: Floats, values: Floats) -> Floats:
    """Straight between rising knots, and beyond them. It searches without branches, which would be mispredicted."""
    slopes, found = np.empty(len(knots) - 1), np.empty(len(values))
    for piece in range(len(slopes)):
        slopes[piece] = (images[piece + 1] - images[piece]) / (knots[piece + 1] - knots[piece])
    pieces, left = np.zeros(len(values), np.uint32), len(slopes)
    while left > 1:
        half = np.uint32(left // 2)
        for k in range(len(values)):
            pieces[k] += half * (values[k] >= knots[np.uint32(pieces[k] + half)])
        left -= left // 2
    for k in range(len(values)):
        found[k] = images[pieces[k]] + slopes[pieces[k]] * (values[k] - knots[pieces[k]])
    return found
