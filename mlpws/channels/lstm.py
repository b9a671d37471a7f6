"""A stacked LSTM beside a linear skip."""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.arrays import Floats, Integers, flat_rows
from mlpws.channels.network import Network, NetworkState, join_features, split_linear, take_rows, zero_linear
from mlpws.kernels.lstm import lstm_step


class Lstm(Network):
    def __init__(
        self, inputs: int, parameters: int, hidden_size: int, num_layers: int, use_kernel: bool = True
    ) -> None:
        super().__init__()
        self.use_kernel = use_kernel
        self.lstm = nn.LSTM(inputs, hidden_size, num_layers, batch_first=True)
        self.head = zero_linear(hidden_size, parameters, bias=False)
        self.linear = zero_linear(inputs, parameters)

    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        features = self.regressors(s, context)
        return self.head(self.lstm(features)[0]) + self.linear(features)

    def start(self, trials: int) -> NetworkState:
        on_cpu = self.head.weight.device.type == "cpu"
        return KernelLstmState(self, trials) if self.use_kernel and on_cpu else TorchLstmState(self, trials)


class TorchLstmState:
    """The step on any device, and the kernel's oracle."""

    def __init__(self, network: Lstm, trials: int) -> None:
        self._network = network
        blank = network.head.weight.new_zeros(network.lstm.num_layers, trials, network.lstm.hidden_size)
        self._hidden, self._cell = blank, blank

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        features = join_features(s, context)
        top, (self._hidden, self._cell) = self._network.lstm(
            features.flatten(0, 1).unsqueeze(1), (self._hidden, self._cell)
        )
        return self._network.head(top.view(*s.shape[:2], -1)) + self._network.linear(features)

    def select(self, ancestors: Integers) -> None:
        self._hidden = take_rows(self._hidden, ancestors, dim=1)
        self._cell = take_rows(self._cell, ancestors, dim=1)


class KernelLstmState:
    """The Numba step. Resampling only notes the ancestors: the kernel reads from them as it goes."""

    def __init__(self, network: Lstm, trials: int) -> None:
        lstm = network.lstm
        self._network = network
        self._layers = tuple(_pack_layer(*weights) for weights in lstm.all_weights)
        self._head = np.ascontiguousarray(network.head.weight.detach().numpy().T)
        self._memory = np.zeros((trials, lstm.num_layers, 2, lstm.hidden_size), np.float32)
        self._spare = np.empty_like(self._memory)
        self._rows: Integers = np.arange(trials)

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        features = join_features(s, context)
        count = len(self._rows)
        if len(self._spare) != count:
            self._spare = np.empty((count, *self._memory.shape[1:]), np.float32)
        raw = lstm_step(
            features.flatten(0, 1).numpy(), self._layers, self._head, self._memory, self._rows, self._spare
        )
        self._memory, self._spare, self._rows = self._spare, self._memory, np.arange(count)
        return split_linear(self._network.linear, s, context, onto=torch.from_numpy(raw))

    def select(self, ancestors: Integers) -> None:
        self._rows = self._rows[flat_rows(ancestors, len(self._rows) // len(ancestors))]


def _pack_layer(
    input_weight: Tensor, hidden_weight: Tensor, input_bias: Tensor, hidden_bias: Tensor
) -> Floats:
    """One `[gate, input + hidden + 1, hidden]` array, as `lstm_step` wants it."""
    joined = torch.cat([input_weight, hidden_weight, (input_bias + hidden_bias).unsqueeze(1)], dim=1)
    return np.ascontiguousarray(joined.detach().unflatten(0, (4, -1)).mT.numpy())
