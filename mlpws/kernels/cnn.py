"""One streaming step of a causal convolution for many particles."""

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.products import (
    ROWS,
    add_products,
    aligned,
    bfloat16_pairs,
    kernel,
    prefetch_six,
    round_up,
    six_loads,
    six_offsets,
    store_six,
)
from mlpws.kernels.vectors import REGISTER, WIDEST, Lanes, at_least

# Particles advanced together, so that their past stays in the cache for every panel of weights.
_TILE = 40 * ROWS


def pack_convolution(weights: Floats, bfloat16: bool = False) -> Floats:
    """Lay `[tap, input, channel]` weights out as `[panel, tap, input, width]`, with the least padding."""
    taps, _, channels = weights.shape
    width = min(round_up(channels, REGISTER if channels <= 16 else 32), WIDEST)
    padded = np.pad(weights, ((0, 0), (0, 0), (0, round_up(channels, width) - channels)))
    padded = bfloat16_pairs(padded) if bfloat16 else padded
    return aligned(
        padded.reshape(taps, padded.shape[1], padded.shape[2] // width, width).transpose(2, 0, 1, 3)
    )


@kernel
def convolve_step(
    ring: Floats,
    lineage: Integers,
    newest: int,
    panels: Floats,
    width: Lanes,
    biases: Floats,
    bias_rows: Integers,
    out: Floats,
) -> None:
    """Set out[p] = relu(biases[bias_rows[p]] + the convolution of particle p's last values).

    Past values never move. `ring` is `[slot, row, feature]`, with `newest` the slot of the present step, and
    `lineage[slot, p]` is the row of particle p's ancestor then. `out` has rows up to a multiple of six.
    Where `ring` or `out` is uint32, it holds pairs of bfloat16.
    """
    _, taps, inputs, size = panels.shape
    count = lineage.shape[1]
    stride = ring.shape[2]
    out_words = out.shape[1] // len(panels)
    for first in range(0, count, _TILE):
        for panel in range(len(panels)):
            for p in range(first, min(first + _TILE, count), ROWS):
                six = six_loads(biases, six_offsets(bias_rows, p, biases.shape[1], panel * size), width)
                for tap in range(taps):
                    slot = newest + 1 + tap - (taps if newest + 1 + tap >= taps else 0)
                    rows, base = lineage[slot], slot * ring.shape[1] * stride
                    prefetch_six(ring, six_offsets(rows, p + 2 * ROWS, stride, base), inputs)
                    offsets = six_offsets(rows, p, stride, base)
                    six = add_products(
                        six, ring, offsets, inputs, panels, (panel * taps + tap) * inputs * size, width
                    )
                a, b, c, d, e, f = six
                six = (
                    at_least(a, 0),
                    at_least(b, 0),
                    at_least(c, 0),
                    at_least(d, 0),
                    at_least(e, 0),
                    at_least(f, 0),
                )
                store_six(out, p * out.shape[1] + panel * out_words, out.shape[1], six)
