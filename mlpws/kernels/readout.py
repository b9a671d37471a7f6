"""From a network's top activations to raw parameters: its head, and the linear skip."""

from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.kernels.cnn import pack_convolution
from mlpws.kernels.products import ROWS, add_products, aligned_zeros, kernel, next_six, store_six
from mlpws.kernels.vectors import Lanes, lanes, load

# With fewer parameters than this, torch vectorises only if particles are the innermost axis.
_FEW_PARAMETERS = 16


class Readout(NamedTuple):
    """The weights of a head and its linear skip, laid out for `read_out`."""

    head: Floats  # [panel, 1, unit, width]
    on_stimulus: Floats
    on_context: Floats  # [feature + 1, panel * width], with the bias last
    width: Lanes
    scratch: Floats
    parameters: int


def pack_readout(head: Floats, skip: Floats, bias: Floats, stimulus_size: int, halved: bool) -> Readout:
    """Lay out `[parameter, input]` weights, as torch keeps them. If `halved`, the head reads bfloat16."""
    on_stimulus, on_context = np.split(np.vstack([skip.T, bias]), [stimulus_size])
    packed = pack_convolution(head.T[None], halved)
    panels, *_, width = packed.shape
    on_context = np.pad(on_context, ((0, 0), (0, panels * width - len(head))))
    scratch = aligned_zeros((ROWS, width))
    return Readout(packed, pack_convolution(on_stimulus[None]), on_context, lanes(width), scratch, len(head))


def prepare_readout(readout: Readout, context: Floats, particles: int) -> tuple[Floats, Floats]:
    """Return the term that each trial's particles share, and an empty `[row, parameter]` array for `read_out`."""
    order = "F" if readout.parameters < _FEW_PARAMETERS else "C"
    raw = np.empty((len(context) * particles, readout.parameters), np.float32, order)  # type: ignore[call-overload]
    return np.ascontiguousarray(context @ readout.on_context[:-1] + readout.on_context[-1]), raw


@kernel
def read_out(
    readout: Readout, top: Floats, s: Floats, shared: Floats, first: int, end: int, raw: Floats
) -> None:
    """Fill rows `first` to `end` of `raw`. `top` and `s` are `[row, feature]`."""
    panels, _, units, size = readout.head.shape
    width = readout.width
    inputs = s.shape[1]
    particles = len(s) // len(shared)
    last = end - 1
    for panel in range(panels):
        zero, columns = load(shared, 0, width) * 0, min(size, raw.shape[1] - panel * size)
        trial = first // particles
        for p in range(first, end, ROWS):
            six = zero, zero, zero, zero, zero, zero
            offsets = next_six(p, last, top.shape[1], 0)
            six = add_products(six, top, offsets, units, readout.head, panel * units * size, width)
            offsets = next_six(p, last, inputs, 0)
            six = add_products(six, s, offsets, inputs, readout.on_stimulus, panel * inputs * size, width)
            store_six(readout.scratch, 0, size, six)
            for row in range(p, min(p + ROWS, end)):
                trial += row == (trial + 1) * particles
                for k in range(columns):
                    column = np.uint64(panel * size + k)
                    raw[row, column] = readout.scratch[row - p, k] + shared[trial, column]
