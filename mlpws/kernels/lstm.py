"""One step of a stacked LSTM for many particles."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.products import (
    LINE,
    ROWS,
    add_products,
    aligned,
    aligned_empty,
    aligned_zeros,
    bfloat16_pairs,
    kernel,
    round_up,
    six_entries,
    six_loads,
    store_six,
)
from mlpws.kernels.readout import Readout, read_out
from mlpws.kernels.vectors import REGISTER, WIDEST, at_least, at_most, lanes, load, prefetch, quarters, store

# The units go in groups that fill a register. A group's four gates take one panel of weights, or several.
UNITS = REGISTER
_GROUP = 4 * UNITS
_PANELS = _GROUP // WIDEST
# The same three sizes, as widths of vectors.
_PANEL, _GATES, _CELLS = lanes(WIDEST), lanes(_GROUP), lanes(UNITS)
# Particles advanced together, so that their sums and one panel of weights share the first-level cache.
_TILE = 8 * ROWS


class Scratch(NamedTuple):
    """Room for one tile. The offsets are worked out once for all panels, and run on to a multiple of six."""

    features: Floats
    sums: Floats  # the recurrent ones, of each distinct parent
    gates: Floats
    input_offsets: Integers
    parent_offsets: Integers
    sum_offsets: Integers


def new_scratch(features: int) -> Scratch:
    floats = (aligned_zeros((_TILE, size)) for size in (features, _GROUP, _GROUP))
    return Scratch._make([*floats, *np.zeros((3, _TILE), np.int64)])


class Memory(NamedTuple):
    """The state of all particles, as `[layer, particle, unit]`, with the units padded to whole groups."""

    hidden: Floats  # or, as uint32, pairs of bfloat16
    cells: Floats


def new_memory(layers: int, particles: int, units: int, halved: bool) -> Memory:
    """Return a memory with arbitrary contents. If `halved`, its hidden state is kept in bfloat16."""
    padded = round_up(units, UNITS)
    hidden = aligned_empty((layers, particles, padded // 2 if halved else padded))
    return Memory(hidden.view(np.uint32) if halved else hidden, aligned_empty((layers, particles, padded)))


def pack_layer(bias: Floats, hidden: Floats, entering: Floats, halved: bool, is_first: bool) -> Floats:
    """Lay torch's `[gate * unit, row]` weights out as `[panel, row, WIDEST]`, with the rows bias, hidden, input."""
    parts = []
    for weights, in_pairs in ((bias[:, None], False), (hidden, halved), (entering, halved and not is_first)):
        # sigmoid(z) = (1 + tanh(z / 2)) / 2, so that one tanh serves all gates.
        gates = weights.reshape(4, -1, weights.shape[1]) * np.array([0.5, 0.5, 1, 0.5])[:, None, None]
        gates = np.pad(gates, ((0, 0), (0, round_up(gates.shape[1], UNITS) - gates.shape[1]), (0, 0)))
        rows = gates.shape[2]
        panels = gates.reshape(4, -1, UNITS, rows).swapaxes(0, 1).reshape(-1, WIDEST, rows).swapaxes(1, 2)
        parts.append(bfloat16_pairs(panels) if in_pairs else panels.astype(np.float32))
    return aligned(np.concatenate(parts, axis=1))


@njit(inline="always")
def tanh(x: Any) -> Any:
    """Return tanh of a vector, by a minimax rational fit on [-8, 8] that is good to 3e-6."""
    x = at_least(at_most(x, 8.0), -8.0)
    z = x * x
    above = ((z + 626.5172301) * z + 35049.456) * z + 287432.0586
    below = ((z * 37.89500688 + 5926.611811) * z + 130855.5861) * z + 287432.0586
    return x * above / below


@kernel
def lstm_step(
    s: Floats,
    context: Floats,
    layers: tuple[Floats, ...],
    old: Memory,
    rows: Integers,
    new: Memory,
    scratch: Scratch,
    readout: Readout,
    shared: Floats,
    raw: Floats,
) -> None:
    """Advance particle p from row `rows[p]` of `old` to row p of `new`, and write its raw parameters.

    `s` is `[particle, feature]` and `context` is `[trial, feature]`.
    """
    features = scratch.features
    inputs = s.shape[1]
    particles = len(s) // len(context)
    for first in range(0, len(rows), _TILE):
        end, trial = min(first + _TILE, len(rows)), first // particles
        for p in range(first, end):
            trial += p == (trial + 1) * particles
            for k in range(features.shape[1]):
                features[p - first, k] = s[p, k] if k < inputs else context[trial, k - inputs]
        units = readout.head.shape[2]
        for layer in range(len(layers)):
            # Two calls, since the first layer reads float32 where the others may read pairs of bfloat16.
            if layer == 0:
                _layer(features[: end - first], layers[0], units, layer, old, rows, first, new, scratch)
            else:
                below = new.hidden[layer - 1, first:end]
                _layer(below, layers[layer], units, layer, old, rows, first, new, scratch)
        read_out(readout, new.hidden[-1], s, shared, first, end, raw)


@kernel
def _layer(
    below: Floats,
    panels: Floats,
    units: int,
    layer: int,
    old: Memory,
    rows: Integers,
    first: int,
    new: Memory,
    scratch: Scratch,
) -> None:
    """Advance one layer, for the tile that starts at particle `first` and whose inputs are `below`."""
    old_hidden, old_cells = old.hidden[layer], old.cells[layer]
    new_hidden, new_cells = new.hidden[layer], new.cells[layer]
    sums, gates = scratch.sums, scratch.gates
    size = len(below)
    inputs = panels.shape[1] - 1 - units
    words, stride = old_hidden.shape[1], old_cells.shape[1]
    groups, panel_size = stride // UNITS, panels.shape[1] * WIDEST
    group_words = words // groups
    # Resampling puts siblings side by side, and their recurrent sums are the same.
    distinct, previous = 0, -1
    for p in range(_TILE):
        own = min(p, size - 1)
        parent = rows[np.uint64(first + own)]
        scratch.parent_offsets[np.uint64(distinct)] = parent * words
        distinct, previous = distinct + (parent != previous), parent
        scratch.sum_offsets[p], scratch.input_offsets[p] = (distinct - 1) * _GROUP, own * below.shape[1]
    for p in range(distinct, _TILE):
        scratch.parent_offsets[p] = previous * words
    for group in range(groups):
        if group * UNITS % LINE == 0:
            # Resampled rows lie where the processor cannot guess, so the next tile's are asked for now.
            for row in rows[first + _TILE : first + 2 * _TILE]:
                prefetch(old_hidden, row * words + group * group_words)
                prefetch(old_cells, row * stride + group * UNITS)
        for part in range(_PANELS):
            start, column = (group * _PANELS + part) * panel_size, part * WIDEST
            bias = load(panels, start, _PANEL)
            for p in range(0, distinct, ROWS):
                six, offsets = (bias, bias, bias, bias, bias, bias), six_entries(scratch.parent_offsets, p, 0)
                six = add_products(six, old_hidden, offsets, units, panels, start + WIDEST, _PANEL)
                store_six(sums, p * _GROUP + column, _GROUP, six)
            for p in range(0, size, ROWS):
                six = six_loads(sums, six_entries(scratch.sum_offsets, p, column), _PANEL)
                offsets = six_entries(scratch.input_offsets, p, 0)
                six = add_products(six, below, offsets, inputs, panels, start + (1 + units) * WIDEST, _PANEL)
                store_six(gates, p * _GROUP + column, _GROUP, six)
        # One tanh at a time, since four at once need more registers than there are.
        for at in range(0, size * _GROUP, UNITS):
            store(gates, at, tanh(load(gates, at, _CELLS)))
        for p in range(size):
            enter, forget, candidate, leave = quarters(load(gates, p * _GROUP, _GATES))
            cell = load(old_cells, rows[np.uint64(first + p)] * stride + group * UNITS, _CELLS)
            cell = (cell * forget + cell + (candidate * enter + candidate)) * 0.5
            store(new_cells, (first + p) * stride + group * UNITS, cell)
            store(new_hidden, (first + p) * words + group * group_words, (leave * 0.5 + 0.5) * tanh(cell))
