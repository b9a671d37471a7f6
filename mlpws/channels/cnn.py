"""A causal convolutional network with batch norm, beside a linear skip."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws.arrays import Floats, Integers, flat_rows
from mlpws.channels.network import Network, NetworkState, join_features, split_linear, take_rows, zero_linear
from mlpws.kernels.cnn import cnn_step


class Cnn(Network):
    def __init__(
        self,
        stimulus_size: int,
        context_size: int,
        parameters: int,
        channels: int,
        num_layers: int,
        kernel_size: int,
        use_kernel: bool = True,
    ) -> None:
        super().__init__()
        self.stimulus_size, self.kernel_size, self.use_kernel = stimulus_size, kernel_size, use_kernel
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
        for convolution, norm in zip(self.convolutions, self.norms, strict=True):
            values = norm(convolution(functional.pad(values, (self.kernel_size - 1, 0)))).relu_()
        return self.head(values.mT) + self.linear(features)

    def start(self, trials: int) -> NetworkState:
        on_cpu = self.head.weight.device.type == "cpu"
        use_kernel = self.use_kernel and on_cpu and self.stimulus_size
        return KernelCnnState(self, trials) if use_kernel else TorchCnnState(self, trials)

    @torch.no_grad()
    def folded_layers(self) -> list[tuple[Tensor, Tensor]]:
        """Each layer's `[tap, input, channel]` weight and its bias, with the batch norm worked in."""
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
    """The step on any device, and the kernel's oracle. Each layer keeps its last inputs."""

    def __init__(self, network: Cnn, trials: int) -> None:
        self._network, self._layers = network, network.folded_layers()
        self._recent = [weight.new_zeros(trials, *weight.shape[:2]) for weight, _ in self._layers]

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        values = join_features(s, context).flatten(0, 1)
        for layer, (weight, bias) in enumerate(self._layers):
            self._recent[layer] = torch.cat([self._recent[layer][:, 1:], values.unsqueeze(1)], dim=1)
            values = torch.addmm(bias, self._recent[layer].flatten(1), weight.flatten(0, 1)).relu_()
        return self._network.head(values).view(*s.shape[:2], -1) + split_linear(
            self._network.linear, s, context
        )

    def select(self, ancestors: Integers) -> None:
        self._recent = [take_rows(recent, ancestors) for recent in self._recent]


class KernelCnnState:
    """The Numba step. Resampling copies a particle's lineage, a few integers, and none of its activations."""

    def __init__(self, network: Cnn, trials: int) -> None:
        (first, self._first_bias), *later = (
            (weight.numpy(), bias.numpy()) for weight, bias in network.folded_layers()
        )
        taps, channels, inputs = network.kernel_size, first.shape[2], network.stimulus_size
        self._linear, self._time = network.linear, 0
        self._first, self._on_context = (
            np.ascontiguousarray(part.reshape(-1, channels)) for part in np.split(first, [inputs], axis=1)
        )
        self._later = np.array([weight for weight, _ in later], np.float32).reshape(
            -1, taps * channels, channels
        )
        self._biases = np.array([bias for _, bias in later], np.float32).reshape(-1, channels)
        self._head = np.ascontiguousarray(network.head.weight.detach().numpy().T)
        self._context = np.zeros((trials, len(self._on_context)), np.float32)
        self._inputs: Floats = np.zeros((taps, trials, inputs), np.float32)
        self._hidden: Floats = np.zeros((len(later), taps, trials, channels), np.float32)
        self._lineage = np.repeat(np.arange(trials, dtype=np.int32)[:, None], taps, axis=1)

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        count, newest = len(self._lineage), self._time % len(self._inputs)
        if count > self._inputs.shape[1]:
            self._inputs, self._hidden = _grown(self._inputs, count), _grown(self._hidden, count)
        self._time += 1
        self._inputs[newest, :count] = s.flatten(0, 1).numpy()
        self._lineage[:, newest] = np.arange(count)
        self._context = np.hstack([self._context[:, context.shape[1] :], context.numpy()])
        shared = self._context @ self._on_context + self._first_bias
        weights = self._first, shared, self._later, self._biases, self._head
        raw = cnn_step(self._inputs, self._hidden, self._lineage, newest, *weights)
        return split_linear(self._linear, s, context, onto=torch.from_numpy(raw))

    def select(self, ancestors: Integers) -> None:
        self._lineage = self._lineage.take(flat_rows(ancestors, len(self._lineage) // len(ancestors)), axis=0)


def _grown(ring: Floats, rows: int) -> Floats:
    grown = np.zeros((*ring.shape[:-2], rows, ring.shape[-1]), np.float32)
    grown[..., : ring.shape[-2], :] = ring
    return grown
