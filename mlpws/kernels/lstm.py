"""One step of a stacked LSTM for many particles."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from mlpws.arrays import Floats, Integers
from mlpws.kernels.products import (
    ROWS,
    add_products,
    aligned,
    aligned_zeros,
    bfloat16_pairs,
    kernel,
    prefetch_six,
    round_up,
    six_loads,
    six_offsets,
    store_six,
)
from mlpws.kernels.readout import Readout, read_out
from mlpws.kernels.vectors import WIDEST, at_least, at_most, lanes, load, quarters, store

# One vector holds the four gates of this many units.
UNITS = WIDEST // 4
_GATES, _CELLS = lanes(WIDEST), lanes(UNITS)
# Particles advanced together, so that their sums and one panel of weights share the first-level cache.
_TILE = 8 * ROWS


class Scratch(NamedTuple):
    """Room for one tile."""

    features: Floats
    sums: Floats
    gates: Floats
    own: Integers
    parents: Integers
    parent_of: Integers


def new_scratch(features: int) -> Scratch:
    floats = (aligned_zeros((_TILE, size)) for size in (features, WIDEST, WIDEST))
    return Scratch._make([*floats, *np.tile(np.arange(_TILE), (3, 1))])


class Memory(NamedTuple):
    """`[layer, particle, unit]`, with the units padded to whole panels."""

    hidden: Floats  # or, as uint32, pairs of bfloat16
    cells: Floats


def new_memory(layers: int, particles: int, units: int, halved: bool) -> Memory:
    padded = round_up(units, UNITS)
    hidden = aligned_zeros((layers, particles, padded // (1 + halved)))
    return Memory(hidden.view(np.uint32) if halved else hidden, aligned_zeros((layers, particles, padded)))


def pack_layer(bias: Floats, hidden: Floats, entering: Floats, halved: bool, is_first: bool) -> Floats:
    """From torch's `[gate * unit, row]` to `[panel, row, gate * UNITS]`. The rows: bias, hidden, input."""
    parts = []
    for weights, in_pairs in ((bias[:, None], False), (hidden, halved), (entering, halved and not is_first)):
        # sigmoid(z) = (1 + tanh(z / 2)) / 2, so that one tanh serves all gates.
        gates = weights.reshape(4, -1, weights.shape[1]) * np.array([0.5, 0.5, 1, 0.5])[:, None, None]
        gates = np.pad(gates, ((0, 0), (0, round_up(gates.shape[1], UNITS) - gates.shape[1]), (0, 0)))
        panels = (
            gates.reshape(4, -1, UNITS, gates.shape[2])
            .transpose(1, 3, 0, 2)
            .reshape(-1, gates.shape[2], WIDEST)
        )
        parts.append(bfloat16_pairs(panels) if in_pairs else panels.astype(np.float32))
    return aligned(np.concatenate(parts, axis=1))


@njit(inline="always")
def tanh(x: Any) -> Any:
    """A minimax rational fit on [-8, 8], good to 3e-6."""
    x = at_least(at_most(x, 8.0), -8.0)
    z = x * x
    above = ((z * 3.479083039e-6 + 2.179705469e-3) * z + 0.1219399679) * z + 1.0
    below = ((z * 1.318398757e-4 + 0.02061917463) * z + 0.4552574501) * z + 1.0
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
    features, inputs, particles = scratch.features, s.shape[1], len(s) // len(context)
    for first in range(0, len(rows), _TILE):
        end, trial = min(first + _TILE, len(rows)), first // particles
        for p in range(first, end):
            trial += p == (trial + 1) * particles
            for k in range(features.shape[1]):
                features[p - first, k] = s[p, k] if k < inputs else context[trial, k - inputs]
        units = readout.head.shape[2]
        _layer(features[: end - first], layers[0], units, 0, old, rows, first, new, scratch)
        for layer in range(1, len(layers)):
            _layer(
                new.hidden[layer - 1, first:end], layers[layer], units, layer, old, rows, first, new, scratch
            )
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
    """One layer, for the tile that starts at particle `first` and whose inputs are `below`."""
    old_hidden, old_cells, new_hidden, new_cells = (
        old.hidden[layer],
        old.cells[layer],
        new.hidden[layer],
        new.cells[layer],
    )
    size, inputs, sums, gates = len(below), panels.shape[1] - 1 - units, scratch.sums, scratch.gates
    words, stride = old_hidden.shape[1], old_cells.shape[1]
    panel_words = words // len(panels)
    # Resampling puts siblings side by side, and their recurrent sums are the same.
    distinct = 0
    for p in range(size):
        distinct += p == 0 or rows[first + p] != rows[first + p - 1]
        scratch.parents[distinct - 1], scratch.parent_of[p] = rows[first + p], distinct - 1
    for panel in range(len(panels)):
        start = panel * panels.shape[1] * WIDEST
        bias = load(panels, start, _GATES)
        for p in range(0, distinct, ROWS):
            six, offsets = (
                (bias, bias, bias, bias, bias, bias),
                six_offsets(scratch.parents[:distinct], p, words, 0),
            )
            store_six(
                sums,
                p * WIDEST,
                WIDEST,
                add_products(six, old_hidden, offsets, units, panels, start + WIDEST, _GATES),
            )
        for p in range(0, size, ROWS):
            if panel == 0:
                prefetch_six(old_hidden, six_offsets(rows, first + _TILE + p, words, 0), words)
            elif panel == 1:
                prefetch_six(old_cells, six_offsets(rows, first + _TILE + p, stride, 0), stride)
            six = six_loads(sums, six_offsets(scratch.parent_of[:size], p, WIDEST, 0), _GATES)
            offsets = six_offsets(scratch.own[:size], p, below.shape[1], 0)
            six = add_products(six, below, offsets, inputs, panels, start + (1 + units) * WIDEST, _GATES)
            store_six(gates, p * WIDEST, WIDEST, six)
        # The new cells and the output gates each lie in one row, so that the second tanh fills whole vectors too.
        for p in range(size):
            enter, forget, candidate, leave = quarters(tanh(load(gates, p * WIDEST, _GATES)))
            cell = load(old_cells, rows[first + p] * stride + panel * UNITS, _CELLS)
            cell = (cell * forget + cell + (candidate * enter + candidate)) * 0.5
            store(new_cells, (first + p) * stride + panel * UNITS, cell)
            store(sums, p * UNITS, cell)
            store(sums, (_TILE + p) * UNITS, leave)
        for p in range(0, size, 4):
            leave = load(sums, (_TILE + p) * UNITS, _GATES) * 0.5 + 0.5
            store(sums, p * UNITS, leave * tanh(load(sums, p * UNITS, _GATES)))
        for p in range(size):
            store(new_hidden, (first + p) * words + panel * panel_words, load(sums, p * UNITS, _CELLS))
