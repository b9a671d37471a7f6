"""One layer of an LSTM over whole sequences, forward and backward, for training.

Only the recurrence is here. What can be summed over all steps at once is left to BLAS.
Arrays are `[sequence, time, unit]`, or `[sequence, time, gate * unit]` with the gates in torch's order.
"""

from typing import Any

import numpy as np
from numba import njit

from mlpws.core.arrays import Floats
from mlpws.kernels.lstm import tanh
from mlpws.kernels.products import ROWS, add_products, aligned, kernel, next_six, six_loads, store_six
from mlpws.kernels.vectors import WIDEST, lanes, load, store

# The units are padded to a multiple of this.
UNITS = min(WIDEST, 32)
_WIDE, _NARROW = lanes(WIDEST), lanes(UNITS)


def in_panels(weights: Floats, width: int) -> Floats:
    """Lay `[input, output]` weights out as `[panel, input, width]`."""
    return aligned(weights.reshape(len(weights), -1, width).swapaxes(0, 1))


@njit(inline="always")
def _sigmoid(x: Any) -> Any:
    return tanh(x * 0.5) * 0.5 + 0.5


@kernel
def run_forward(
    gates: Floats, panels: Floats, bias: Floats, hidden: Floats, cells: Floats, sums: Floats
) -> None:
    """Run the recurrence forward, and fill `hidden` and `cells`.

    `gates` comes as the input's share of each gate, and leaves as the gates' values. `sums` is scratch.
    """
    count, length, units = hidden.shape
    for first in range(0, count, ROWS):
        for t in range(length):
            for panel in range(len(panels)):
                offsets = next_six(first, count - 1, length * 4 * units, t * 4 * units + panel * WIDEST)
                six = six_loads(gates, offsets, _WIDE)
                if t:
                    offsets = next_six(first, count - 1, length * units, (t - 1) * units)
                    six = add_products(six, hidden, offsets, units, panels, panel * units * WIDEST, _WIDE)
                store_six(sums, panel * WIDEST, 4 * units, six)
            for row in range(first, min(first + ROWS, count)):
                for unit in range(0, units, UNITS):
                    here, own = (row * length + t) * units + unit, (row - first) * 4 * units + unit
                    gate = (row * length + t) * 4 * units + unit
                    enter = _sigmoid(load(sums, own, _NARROW) + load(bias, unit, _NARROW))
                    forget = _sigmoid(load(sums, own + units, _NARROW) + load(bias, unit + units, _NARROW))
                    fresh = tanh(load(sums, own + 2 * units, _NARROW) + load(bias, unit + 2 * units, _NARROW))
                    leave = _sigmoid(
                        load(sums, own + 3 * units, _NARROW) + load(bias, unit + 3 * units, _NARROW)
                    )
                    cell = enter * fresh
                    if t:
                        cell = forget * load(cells, here - units, _NARROW) + cell
                    store(gates, gate, enter)
                    store(gates, gate + units, forget)
                    store(gates, gate + 2 * units, fresh)
                    store(gates, gate + 3 * units, leave)
                    store(cells, here, cell)
                    store(hidden, here, leave * tanh(cell))


@kernel
def run_backward(gates: Floats, panels: Floats, cells: Floats, from_above: Floats, carried: Floats) -> None:
    """Run the recurrence backward. `gates` comes as their values, and leaves as the loss's gradient in their sums.

    `from_above` is its gradient in the layer's output. `carried` is scratch for that in the next step's hidden
    state and cell, `[2, row, unit]`.
    """
    count, length, units = cells.shape
    for first in range(0, count, ROWS):
        carried[:] = np.float32(0)
        for t in range(length - 1, -1, -1):
            for row in range(first, min(first + ROWS, count)):
                for unit in range(0, units, UNITS):
                    here, own = (row * length + t) * units + unit, (row - first) * units + unit
                    gate = (row * length + t) * 4 * units + unit
                    enter, forget = load(gates, gate, _NARROW), load(gates, gate + units, _NARROW)
                    fresh, leave = (
                        load(gates, gate + 2 * units, _NARROW),
                        load(gates, gate + 3 * units, _NARROW),
                    )
                    squashed = tanh(load(cells, here, _NARROW))
                    before = load(cells, here - units, _NARROW) if t else squashed * 0.0
                    by_hidden = load(from_above, here, _NARROW) + load(carried, own, _NARROW)
                    by_cell = by_hidden * leave * (1.0 - squashed * squashed)
                    by_cell = by_cell + load(carried, ROWS * units + own, _NARROW)
                    store(carried, ROWS * units + own, by_cell * forget)
                    store(gates, gate, by_cell * fresh * enter * (1.0 - enter))
                    store(gates, gate + units, by_cell * before * forget * (1.0 - forget))
                    store(gates, gate + 2 * units, by_cell * enter * (1.0 - fresh * fresh))
                    store(gates, gate + 3 * units, by_hidden * squashed * leave * (1.0 - leave))
            offsets = next_six(first, count - 1, length * 4 * units, t * 4 * units)
            for panel in range(len(panels)):
                zero = load(panels, 0, _NARROW) * 0.0
                six = zero, zero, zero, zero, zero, zero
                six = add_products(six, gates, offsets, 4 * units, panels, panel * 4 * units * UNITS, _NARROW)
                store_six(carried, panel * UNITS, units, six)
