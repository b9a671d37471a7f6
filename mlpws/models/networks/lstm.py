"""A stacked LSTM beside a linear term."""

from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from mlpws import kernels
from mlpws.core.arrays import Integers, flat_rows
from mlpws.models.networks.fused_lstm import fused_lstm
from mlpws.models.networks.network import (
    Network,
    NetworkState,
    readout_of,
    zero_linear,
)
from mlpws.models.networks.states import RecurrentState


class Lstm(Network):
    """An LSTM, which on a CPU runs in compiled kernels unless `use_kernel` is off. `halved` means bfloat16."""

    def __init__(
        self,
        stimulus_size: int,
        context_size: int,
        parameters: int,
        hidden_size: int,
        num_layers: int,
        use_kernel: bool = True,
        halved: bool = False,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.stimulus_size, self.use_kernel, self.halved = stimulus_size, use_kernel, halved
        inputs = stimulus_size + context_size
        between_layers = dropout if num_layers > 1 else 0.0
        self.lstm = nn.LSTM(inputs, hidden_size, num_layers, batch_first=True, dropout=between_layers)
        self.head = zero_linear(hidden_size, parameters, bias=False)
        self.linear = zero_linear(inputs, parameters)

    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        features = self.regressors(s, context)
        top = fused_lstm(self.lstm, features) if self._is_compiled else self.lstm(features)[0]
        return self.read_out(top, features)

    def start(self, trials: int) -> NetworkState:
        return (
            KernelLstmState(self, trials)
            if self._is_compiled
            else RecurrentState(self.lstm, (1, 1), self.read_out)
        )

    @property
    def _is_compiled(self) -> bool:
        return self.use_kernel and self.head.weight.is_cpu and self.head.weight.dtype == torch.float32


class KernelLstmState:
    """An LSTM's state for the compiled step. Resampling only notes the ancestors, from which the kernel then reads."""

    def __init__(self, network: Lstm, trials: int) -> None:
        lstm = network.lstm
        halved = network.halved and kernels.vectors.HAS_BFLOAT16
        weights = [[part.detach().numpy() for part in layer] for layer in lstm.all_weights]
        self._layers = tuple(
            kernels.lstm.pack_layer(input_bias + hidden_bias, hidden, entering, halved, is_first=layer == 0)
            for layer, (entering, hidden, input_bias, hidden_bias) in enumerate(weights)
        )
        self._readout = readout_of(network.head, network.linear, network.stimulus_size, halved)
        self._scratch = kernels.lstm.new_scratch(lstm.input_size)
        self._new_memory = partial(
            kernels.lstm.new_memory, lstm.num_layers, units=lstm.hidden_size, halved=halved
        )
        self._memory, self._spare = self._new_memory(trials), self._new_memory(trials)
        for part in self._memory:
            part.fill(0)
        self._rows: Integers | None = None

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        old = self._memory
        trials, particles, _ = s.shape
        count = trials * particles
        new = self._spare if self._spare.cells.shape[1] == count else self._new_memory(count)
        rows = np.arange(count) if self._rows is None else self._rows
        flat, shared_context = np.ascontiguousarray(s.numpy()).reshape(count, -1), context.numpy()
        shared, raw = kernels.readout.prepare_readout(self._readout, shared_context, particles)
        kernels.lstm.lstm_step(
            flat, shared_context, self._layers, old, rows, new, self._scratch, self._readout, shared, raw
        )
        self._memory, self._spare = new, old
        self._rows = None
        return torch.from_numpy(raw.reshape(trials, particles, -1))

    def select(self, ancestors: Integers) -> None:
        count = self._memory.cells.shape[1] if self._rows is None else len(self._rows)
        rows = flat_rows(ancestors, count // len(ancestors))
        self._rows = rows if self._rows is None else self._rows[rows]
