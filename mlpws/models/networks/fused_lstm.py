"""torch's LSTM with a forward and backward pass of our own, which on a CPU takes a fraction of the time."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws import kernels
from mlpws.core.arrays import Floats


def fused_lstm(lstm: nn.LSTM, features: Tensor) -> Tensor:
    """Compute `lstm(features)[0]` for `[trial, time, feature]` values in single precision."""
    if not (lstm.training and lstm.dropout):
        return _Stack.apply(features, *(weight for layer in lstm.all_weights for weight in layer))
    first, *others = lstm.all_weights
    values = _Stack.apply(features, *first)
    for layer in others:
        values = _Stack.apply(functional.dropout(values, lstm.dropout), *layer)
    return values


class _Stack(torch.autograd.Function):
    """Consecutive layers of an LSTM as one operation. Each layer has four `parameters`, in torch's order."""

    @staticmethod
    def forward(saved: Any, features: Tensor, *parameters: Tensor) -> Tensor:
        sequence, products = kernels.lstm_sequence, kernels.products
        weights = [each.detach().numpy() for each in parameters]
        size = parameters[1].shape[1]
        values = features.detach().numpy()
        saved.layers = []
        units = products.round_up(size, sequence.UNITS)
        shape = values.shape[:2]
        for first in range(0, len(weights), 4):
            entering, recurrent, *biases = weights[first : first + 4]
            entering, recurrent = _padded(entering, units, values.shape[2]), _padded(recurrent, units, units)
            bias = _padded(np.add(*biases)[:, None], units, 1)
            below = values.reshape(-1, values.shape[2])
            gates, values, cells = (
                products.aligned_empty((*shape, width)) for width in (4 * units, units, units)
            )
            np.matmul(below, entering.T, out=gates.reshape(len(below), -1))
            panels = sequence.in_panels(recurrent.T, kernels.vectors.WIDEST)
            sums = products.aligned_empty((products.ROWS, 4 * units))
            sequence.run_forward(gates, panels, bias, values, cells, sums)
            saved.layers.append((below, entering, recurrent, gates, values, cells))
        saved.size = size
        return torch.from_numpy(values[..., :size])

    @staticmethod
    def backward(saved: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        sequence, products = kernels.lstm_sequence, kernels.products
        size, gradients = saved.size, list[Floats]()
        above = gradient.numpy()
        while saved.layers:
            below, entering, recurrent, gates, hidden, cells = saved.layers.pop()
            units = hidden.shape[2]
            if above.shape[2] < units:
                above = np.pad(above, ((0, 0), (0, 0), (0, units - size)))
            carried = products.aligned_empty((2, products.ROWS, units))
            panels = sequence.in_panels(recurrent, sequence.UNITS)
            sequence.run_backward(gates, panels, cells, np.ascontiguousarray(above), carried)
            by_gate = gates.reshape(len(below), -1)
            # A sequence's last state enters no gate. Without it, one product pairs every step with the next.
            before = hidden.copy()
            before[:, -1] = 0
            by_bias = _unpadded((np.ones(len(below), np.float32) @ by_gate)[:, None], size, 1)[:, 0]
            gradients[:0] = [
                _unpadded(by_gate.T @ below, size, size if saved.layers else below.shape[1]),
                _unpadded(by_gate[1:].T @ before.reshape(-1, units)[:-1], size, size),
                by_bias,
                by_bias.copy(),
            ]
            if saved.layers or saved.needs_input_grad[0]:
                above = (by_gate @ entering).reshape(*hidden.shape[:2], -1)
        by_input = torch.from_numpy(above) if saved.needs_input_grad[0] else None
        return by_input, *map(torch.from_numpy, gradients)


def _padded(weights: Floats, units: int, inputs: int) -> Floats:
    """Pad `[gate * unit, input]` weights to so many units and inputs. The further units have none, and stay at zero."""
    if weights.shape == (4 * units, inputs):
        return weights
    padded = np.zeros((4, units, inputs), np.float32)
    padded[:, : len(weights) // 4, : weights.shape[1]] = weights.reshape(4, -1, weights.shape[1])
    return padded.reshape(4 * units, inputs)


def _unpadded(weights: Floats, size: int, inputs: int) -> Floats:
    return weights.reshape(4, -1, weights.shape[1])[:, :size, :inputs].reshape(4 * size, inputs)
