"""A causal convolutional network with batch norm, beside a linear term."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers, flat_rows
from mlpws.models.networks.network import (
    Network,
    NetworkState,
    join_features,
    readout_of,
    split_linear,
    take_rows,
    zero_linear,
)

_BLOCK_ACTIVATIONS = 2**24  # that the particles of one block keep, all together


class Cnn(Network):
    """A stack of causal convolutions. On a CPU its step is a compiled kernel, unless `use_kernel` is off."""

    def __init__(
        self,
        stimulus_size: int,
        context_size: int,
        parameters: int,
        channels: int,
        num_layers: int,
        kernel_size: int,
        use_kernel: bool = True,
        bfloat16: bool = False,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.stimulus_size, self.kernel_size, self.use_kernel = stimulus_size, kernel_size, use_kernel
        self.halved, self.dropout = bfloat16, dropout
        self.block_particles = min(_BLOCK_ACTIVATIONS // (channels * kernel_size * num_layers), 16_384)
        widths = [stimulus_size + context_size, *[channels] * (num_layers - 1)]
        convolutions = [nn.Conv1d(width, channels, kernel_size, bias=False) for width in widths]
        with torch.no_grad():
            # Or the spikes of fifty cells would drown the one stimulus at the start of training.
            convolutions[0].weight[:, stimulus_size:] *= 0.3 * context_size**-0.5
        self.convolutions = nn.ModuleList(convolutions)
        self.norms = nn.ModuleList(nn.BatchNorm1d(channels) for _ in widths)
        self.head = zero_linear(channels, parameters, bias=False)
        self.linear = zero_linear(widths[0], parameters)

    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        features = self.regressors(s, context)
        values = features.mT
        for layer, (convolution, norm) in enumerate(zip(self.convolutions, self.norms, strict=True)):
            if layer and self.dropout:
                values = functional.dropout(values, self.dropout, self.training)
            values = norm(self._convolved(convolution, values)).relu_()
        return self.read_out(values.mT, features)

    def _convolved(self, convolution: nn.Module, values: Tensor) -> Tensor:
        """Apply a convolution to the past of `[trial, feature, time]` values."""
        padded = functional.pad(values, (self.kernel_size - 1, 0))
        if padded.is_cpu:
            return convolution(padded)
        # For some shapes cuDNN takes a method with 24 GB of scratch memory, so this is a matrix product.
        return torch.einsum("bitk,oik->bot", padded.unfold(2, self.kernel_size, 1), convolution.weight)

    def start(self, trials: int) -> NetworkState:
        on_cpu = self.head.weight.device.type == "cpu"
        use_kernel = self.use_kernel and on_cpu and self.stimulus_size
        return KernelCnnState(self, trials) if use_kernel else TorchCnnState(self, trials)

    @torch.no_grad()
    def folded_layers(self) -> list[tuple[Tensor, Tensor]]:
        """Return each layer's `[tap, input, channel]` weight and its bias, with the batch norm worked in."""
        layers = []
        for convolution, norm in zip(self.convolutions, self.norms, strict=True):
            assert isinstance(convolution, nn.Conv1d)
            assert isinstance(norm, nn.BatchNorm1d)
            assert norm.running_mean is not None
            assert norm.running_var is not None
            gain = norm.weight / (norm.running_var + norm.eps).sqrt()
            layers.append((convolution.weight.permute(2, 1, 0) * gain, norm.bias - gain * norm.running_mean))
        return layers


class TorchCnnState:
    """A CNN's state on any device, against which the kernel is tested. Each layer keeps its last inputs."""

    def __init__(self, network: Cnn, trials: int) -> None:
        self._network, self._layers = network, network.folded_layers()
        self._recent = [weight.new_zeros(trials, *weight.shape[:2]) for weight, _ in self._layers]

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        values = join_features(s, context).flatten(0, 1)
        for layer, (weight, bias) in enumerate(self._layers):
            self._recent[layer] = torch.cat([self._recent[layer][:, 1:], values.unsqueeze(1)], dim=1)
            values = torch.addmm(bias, self._recent[layer].flatten(1), weight.flatten(0, 1)).relu_()
        linear = split_linear(self._network.linear, s, context)
        return self._network.head(values).view(*s.shape[:2], -1) + linear

    def select(self, ancestors: Integers) -> None:
        self._recent = [take_rows(recent, ancestors) for recent in self._recent]


class KernelCnnState:
    """A CNN's state for the compiled step. Each layer keeps its last inputs in a ring with a slot for each tap.

    A particle's *lineage* is its row in each slot. Resampling copies those few integers, and no activations.
    """

    def __init__(self, network: Cnn, trials: int) -> None:
        weights, biases = (
            [part.numpy() for part in parts] for parts in zip(*network.folded_layers(), strict=True)
        )
        taps, inputs = network.kernel_size, network.stimulus_size
        halved = network.halved and kernels.vectors.HAS_BFLOAT16
        # What the first layer takes from past responses is the same for all of a trial's particles.
        weights[0], on_context = np.split(weights[0], [inputs], axis=1)
        self._layers = [
            kernels.cnn.pack_convolution(weight, halved and layer > 0) for layer, weight in enumerate(weights)
        ]
        panels, *_, width = self._layers[0].shape
        padding = (0, 0), (0, panels * width - len(biases[0]))
        self._biases = np.pad(biases, padding)[:, None]
        self._on_context = np.pad(on_context.reshape(-1, on_context.shape[2]), padding)
        self._readout = readout_of(network.head, network.linear, inputs)
        self._context = np.zeros((trials, len(self._on_context)), np.float32)
        # The stimulus, each hidden layer, and the top layer, of which no past is needed.
        hidden = panels * width // 2 if halved else panels * width
        shapes = [(taps, inputs), *[(taps, hidden)] * (len(weights) - 1), (1, panels * width)]
        self._rings = [_new_ring(slots, trials, size) for slots, size in shapes]
        if halved:
            self._rings[1:-1] = [ring.view(np.uint32) for ring in self._rings[1:-1]]
        self._lineage = np.tile(np.arange(trials, dtype=np.int32), (taps, 1))
        self._width = kernels.vectors.lanes(width)
        self._time = 0

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        taps, count = self._lineage.shape
        rings = self._rings
        if count > rings[0].shape[1]:
            rings[:] = [_grown(ring, count) for ring in rings]
        newest = self._time % taps
        self._time += 1
        rings[0][newest, :count] = s.flatten(0, 1).numpy()
        self._lineage[newest] = np.arange(count)
        self._context = np.hstack([self._context[:, context.shape[1] :], context.numpy()])
        biases = [self._context @ self._on_context + self._biases[0], *self._biases[1:]]
        for panels, bias, ring, above in zip(self._layers, biases, rings, rings[1:], strict=False):
            bias_rows = np.arange(len(bias), dtype=np.int32).repeat(count // len(bias))
            kernels.cnn.convolve_step(
                ring,
                self._lineage,
                newest,
                panels,
                self._width,
                bias,
                bias_rows,
                above[newest % len(above)],
            )
        shared, raw = kernels.readout.prepare_readout(self._readout, context.numpy(), s.shape[1])
        kernels.readout.read_out(self._readout, rings[-1][0], rings[0][newest, :count], shared, 0, count, raw)
        return torch.from_numpy(raw.reshape(*s.shape[:2], -1))

    def select(self, ancestors: Integers) -> None:
        self._lineage = self._lineage.take(
            flat_rows(ancestors, self._lineage.shape[1] // len(ancestors)), axis=1
        )


def _grown(ring: Floats, rows: int) -> Floats:
    """Return a copy of a ring with room for so many rows."""
    grown = _new_ring(len(ring), rows, ring.shape[2]).view(ring.dtype)
    grown[:, : ring.shape[1]] = ring
    return grown


def _new_ring(slots: int, rows: int, size: int) -> Floats:
    products = kernels.products
    return products.aligned_zeros((slots, products.round_up(rows, products.ROWS), size))
