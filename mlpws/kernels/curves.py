"""A piecewise linear function, for the warp of a stimulus."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.kernels.compiling import compiled


@compiled(fastmath={"contract"})
def piecewise_linear(knots: Floats, images: Floats, values: Floats) -> Floats:
    """Map `values` by straight lines between rising `knots` and their `images`, which go on beyond the ends."""
    slopes, found = np.empty(len(knots) - 1), np.empty(len(values))
    for piece in range(len(slopes)):
        slopes[piece] = (images[piece + 1] - images[piece]) / (knots[piece + 1] - knots[piece])
    # A binary search for all values at once, without branches, which would be mispredicted.
    pieces = np.zeros(len(values), np.uint32)
    left = len(slopes)
    while left > 1:
        half = np.uint32(left // 2)
        for k in range(len(values)):
            pieces[k] += half * (values[k] >= knots[np.uint32(pieces[k] + half)])
        left -= left // 2
    for k in range(len(values)):
        found[k] = images[pieces[k]] + slopes[pieces[k]] * (values[k] - knots[pieces[k]])
    return found
