"""One streaming step of a causal CNN for many particles."""

import numpy as np
from numba import njit

from mlpws.arrays import Floats, Integers

_TILE = 96
_F = np.float32


@njit(inline="always")
def _gather(slabs: Floats, lineage: Integers, newest: int, joined: Floats) -> None:
    """Lay each particle's last values side by side, oldest first."""
    taps, width = slabs.shape[0], slabs.shape[2]
    for tap in range(taps):
        slot = (newest + 1 + tap) % taps
        for p in range(len(lineage)):
            source, target = slabs[slot, lineage[p, slot]], joined[p, tap * width :]
            for k in range(width):
                target[k] = source[k]


@njit(inline="always")
def _rectify(values: Floats, bias: Floats, target: Floats) -> None:
    for k in range(len(values)):
        target[k] = max(values[k] + bias[k], _F(0))


@njit(nogil=True, cache=True)
def cnn_step(
    inputs: Floats,
    hidden: Floats,
    lineage: Integers,
    newest: int,
    first: Floats,
    shared: Floats,
    later: Floats,
    biases: Floats,
    head: Floats,
) -> Floats:
    """Compute the newest activations of every layer, and return `head` applied to the top one.

    Past values never move. `inputs`, `[slot, row, feature]`, and `hidden`, `[layer, slot, row, channel]`, are
    rings over time, and `lineage[p, slot]` is the row of particle p's ancestor then. Slot `newest` of `inputs`
    is filled already; that of `hidden` is filled here. `first` is the first layer's weight on the inputs and
    `shared`, `[trial, channel]`, all else that it sums; `later` and `biases` belong to the other layers.
    """
    count, taps, channels = len(lineage), len(inputs), len(head)
    particles = count // len(shared)
    raw = np.empty((count, head.shape[1]), _F)
    recent, joined = np.empty((_TILE, len(first)), _F), np.empty((_TILE, taps * channels), _F)
    sums, top = np.empty((_TILE, channels), _F), np.empty((_TILE, channels), _F)
    for begin in range(0, count, _TILE):
        end = min(begin + _TILE, count)
        size, rows = end - begin, lineage[begin:end]
        for layer in range(len(later) + 1):
            target = hidden[layer, newest, begin:end] if layer < len(later) else top[:size]
            if layer == 0:
                _gather(inputs, rows, newest, recent)
                np.dot(recent[:size], first, sums[:size])
                for p in range(size):
                    _rectify(sums[p], shared[(begin + p) // particles], target[p])
            else:
                _gather(hidden[layer - 1], rows, newest, joined)
                np.dot(joined[:size], later[layer - 1], sums[:size])
                for p in range(size):
                    _rectify(sums[p], biases[layer - 1], target[p])
        np.dot(top[:size], head, raw[begin:end])
    return raw
