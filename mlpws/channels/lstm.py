"""A stacked LSTM beside a linear skip."""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.arrays import Integers, flat_rows
from mlpws.channels.network import Network, NetworkState, join_features, readout_of, take_rows, zero_linear
from mlpws.kernels.lstm import UNITS, lstm_step, new_scratch, pack_layer
from mlpws.kernels.products import aligned_zeros, round_up
from mlpws.kernels.readout import prepare_readout


class Lstm(Network):
    def __init__(
        self,
        stimulus_size: int,
        context_size: int,
        parameters: int,
        hidden_size: int,
        num_layers: int,
        use_kernel: bool = True,
    ) -> None:
        super().__init__()
        self.stimulus_size, self.use_kernel = stimulus_size, use_kernel
        inputs = stimulus_size + context_size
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
        self._layers = tuple(
            pack_layer(torch.column_stack([input_bias + hidden_bias, hidden, entering]).detach().numpy())
            for entering, hidden, input_bias, hidden_bias in network.lstm.all_weights
        )
        self._readout, self._scratch = (
            readout_of(network.head, network.linear, network.stimulus_size),
            new_scratch(network.lstm.input_size),
        )
        self._memory = aligned_zeros(
            (len(self._layers), 2, trials, round_up(network.lstm.hidden_size, UNITS))
        )
        self._spare = aligned_zeros(self._memory.shape)
        self._rows: Integers | None = None

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        old, (trials, particles, _) = self._memory, s.shape
        count = trials * particles
        new = (
            self._spare
            if self._spare.shape[2] == count
            else aligned_zeros((len(old), 2, count, old.shape[3]))
        )
        rows = np.arange(count) if self._rows is None else self._rows
        flat, shared_context = np.ascontiguousarray(s.numpy()).reshape(count, -1), context.numpy()
        shared, raw = prepare_readout(self._readout, shared_context, particles)
        lstm_step(
            flat, shared_context, self._layers, old, rows, new, self._scratch, self._readout, shared, raw
        )
        self._memory, self._spare, self._rows = new, old, None
        return torch.from_numpy(raw.reshape(trials, particles, -1))

    def select(self, ancestors: Integers) -> None:
        count = self._memory.shape[2] if self._rows is None else len(self._rows)
        rows = flat_rows(ancestors, count // len(ancestors))
        self._rows = rows if self._rows is None else self._rows[rows]
