"""One step of a stacked LSTM for many particles."""

import numpy as np
from numba import njit

from mlpws.arrays import Floats, Integers

# Particles advanced together: their gates stay in the first-level cache between product and activation.
_TILE = 64
# Every fast-math licence except assuming that values are finite.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
_F = np.float32


@njit(inline="always", fastmath=_FAST, error_model="numpy")
def tanh(x: np.float32) -> np.float32:
    """A minimax rational fit on [-8, 8], good to 1e-6. Unlike libm's tanh, it vectorises."""
    x = _F(8) if x > _F(8) else x
    x = _F(-8) if x < _F(-8) else x
    z = x * x
    above = _F(1) + z * (_F(0.1292495859) + z * (_F(2.950262686e-3) + z * _F(1.142053939e-5)))
    below = _F(1) + z * (
        _F(0.4625818798) + z * (_F(0.02381243164) + z * (_F(2.385632331e-4) + z * _F(2.456780756e-7)))
    )
    return x * above / below


@njit(inline="always", fastmath=_FAST, error_model="numpy")
def _sigmoid(x: np.float32) -> np.float32:
    return _F(0.5) + _F(0.5) * tanh(_F(0.5) * x)


@njit(nogil=True, cache=True, fastmath=_FAST, error_model="numpy")
def _activate(gates: Floats, cell: Floats, hidden: Floats) -> None:
    """Update flat `cell` and `hidden` from the input, forget, candidate and output gates."""
    enter, forget, candidate, leave = gates[0], gates[1], gates[2], gates[3]
    for k in range(len(cell)):
        cell[k] = _sigmoid(forget[k]) * cell[k] + _sigmoid(enter[k]) * tanh(candidate[k])
    for k in range(len(cell)):
        hidden[k] = _sigmoid(leave[k]) * tanh(cell[k])


@njit(inline="always")
def _copy(source: Floats, target: Floats) -> None:
    """Slice assignment would check for overlap and broadcasting, row by row."""
    for k in range(len(source)):
        target[k] = source[k]


@njit(nogil=True, cache=True)
def lstm_step(
    features: Floats, layers: tuple[Floats, ...], head: Floats, old: Floats, rows: Integers, new: Floats
) -> Floats:
    """Advance particle p from `old[rows[p]]` to `new[p]`, and return `head` applied to the top layer.

    `features` is `[particle, feature]`; `old` and `new` are `[particle, layer, (hidden, cell), unit]`;
    a layer is `[gate, input + unit + 1, unit]`, with the bias last; `head` is `[unit, parameter]`.
    """
    count, units = len(features), old.shape[3]
    raw = np.empty((count, head.shape[1]), _F)
    gates = np.empty((4, _TILE, units), _F)
    cell, hidden = np.zeros((_TILE, units), _F), np.zeros((_TILE, units), _F)
    joined = [np.ones((_TILE, weights.shape[1]), _F) for weights in layers]
    for first in range(0, count, _TILE):
        size = min(_TILE, count - first)
        below = features[first : first + size]
        for layer in range(len(layers)):
            inputs, width = joined[layer], below.shape[1]
            for p in range(size):
                _copy(below[p], inputs[p])
                _copy(old[rows[first + p], layer, 0], inputs[p, width:])
                _copy(old[rows[first + p], layer, 1], cell[p])
            for gate in range(4):
                np.dot(inputs, layers[layer][gate], gates[gate])
            _activate(gates.reshape(4, -1), cell.reshape(-1), hidden.reshape(-1))
            for p in range(size):
                _copy(hidden[p], new[first + p, layer, 0])
                _copy(cell[p], new[first + p, layer, 1])
            below = hidden
        np.dot(hidden[:size], head, raw[first : first + size])
    return raw
