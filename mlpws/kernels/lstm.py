"""One step of an LSTM layer for many particles."""

from typing import Any

import numpy as np
from numba import njit

from mlpws.arrays import Floats, Integers
from mlpws.kernels.products import (
    ROWS,
    add_products,
    aligned,
    aligned_zeros,
    kernel,
    prefetch_six,
    round_up,
    six_loads,
    six_offsets,
    store_six,
)
from mlpws.kernels.vectors import WIDEST, at_least, at_most, lanes, load, quarters, store

# One vector holds the four gates of this many units.
UNITS = WIDEST // 4
_GATES, _CELLS = lanes(WIDEST), lanes(UNITS)
# Particles advanced together, so that their sums and one panel of weights share the first-level cache.
_TILE = 8 * ROWS
Scratch = tuple[Floats, Floats, Integers]


def new_scratch() -> Scratch:
    return aligned_zeros((_TILE, WIDEST)), aligned_zeros((_TILE, WIDEST)), np.tile(np.arange(_TILE), (3, 1))


def pack_layer(weights: Floats) -> Floats:
    """From torch's `[gate * unit, row]` to `[panel, row, gate * UNITS]`. The rows: bias, hidden, input."""
    gates = weights.reshape(4, -1, weights.shape[1])
    # sigmoid(z) = (1 + tanh(z / 2)) / 2, so that one tanh serves all gates.
    gates = gates * np.array([0.5, 0.5, 1, 0.5])[:, None, None]
    gates = np.pad(gates, ((0, 0), (0, round_up(gates.shape[1], UNITS) - gates.shape[1]), (0, 0)))
    return aligned(
        gates.reshape(4, -1, UNITS, gates.shape[2]).transpose(1, 3, 0, 2).reshape(-1, gates.shape[2], WIDEST)
    )


@njit(inline="always")
def _tanh(x: Any) -> Any:
    """A minimax rational fit on [-8, 8], good to 3e-6."""
    x = at_least(at_most(x, 8.0), -8.0)
    z = x * x
    above = ((z * 3.479083039e-6 + 2.179705469e-3) * z + 0.1219399679) * z + 1.0
    below = ((z * 1.318398757e-4 + 0.02061917463) * z + 0.4552574501) * z + 1.0
    return x * above / below


@kernel
def lstm_layer(
    below: Floats, panels: Floats, units: int, old: Floats, rows: Integers, new: Floats, scratch: Scratch
) -> None:
    """Advance particle p from `old[:, rows[p]]` to `new[:, p]`, given its input `below[p]`.

    `old` and `new` are `[(hidden, cell), particle, unit]`, with the units padded to whole panels.
    """
    count, stride, inputs = len(rows), old.shape[2], panels.shape[1] - 1 - units
    sums, gates, indices = scratch
    own, parents, parent_of = indices[0], indices[1], indices[2]
    for first in range(0, count, _TILE):
        size, distinct = min(_TILE, count - first), 0
        # Resampling puts siblings side by side, and their recurrent sums are the same.
        for p in range(size):
            distinct += p == 0 or rows[first + p] != rows[first + p - 1]
            parents[distinct - 1], parent_of[p] = rows[first + p], distinct - 1
        parent_rows, places = parents[:distinct], parent_of[:size]
        for panel in range(len(panels)):
            start = panel * panels.shape[1] * WIDEST
            bias = load(panels, start, _GATES)
            for p in range(0, distinct, ROWS):
                offsets = six_offsets(parent_rows, p, stride, 0)
                six = add_products(
                    (bias, bias, bias, bias, bias, bias), old, offsets, units, panels, start + WIDEST, _GATES
                )
                store_six(sums, p * WIDEST, WIDEST, six)
            for p in range(0, size, ROWS):
                if panel == 0:
                    for part in range(2):
                        ahead = six_offsets(rows, first + _TILE + p, stride, part * old.shape[1] * stride)
                        prefetch_six(old, ahead, stride)
                six = six_loads(sums, six_offsets(places, p, WIDEST, 0), _GATES)
                offsets = six_offsets(own[:size], p, below.shape[1], first * below.shape[1])
                six = add_products(six, below, offsets, inputs, panels, start + (1 + units) * WIDEST, _GATES)
                store_six(gates, p * WIDEST, WIDEST, six)
            for p in range(size):
                enter, forget, candidate, leave = quarters(_tanh(load(gates, p * WIDEST, _GATES)))
                cell = load(old, (old.shape[1] + rows[first + p]) * stride + panel * UNITS, _CELLS)
                cell = (cell * forget + cell + (candidate * enter + candidate)) * 0.5
                store(new, (count + first + p) * stride + panel * UNITS, cell)
                store(gates, p * WIDEST, leave * 0.5 + 0.5)
            for p in range(size):
                place = (first + p) * stride + panel * UNITS
                store(
                    new,
                    place,
                    load(gates, p * WIDEST, _CELLS) * _tanh(load(new, count * stride + place, _CELLS)),
                )
