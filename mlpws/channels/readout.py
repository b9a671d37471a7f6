"""From a kernel's top activations to raw parameters."""

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.arrays import Floats
from mlpws.kernels.cnn import convolve_step, pack_convolution
from mlpws.kernels.products import ROWS, round_up
from mlpws.kernels.vectors import lanes

# With fewer parameters than this, torch vectorises only if particles are the innermost axis.
_FEW_PARAMETERS = 16


class Readout:
    """head(top) + linear(s, context), as two convolutions of one tap. The context's part is found once a trial."""

    def __init__(self, head: nn.Linear, linear: nn.Linear, stimulus_size: int) -> None:
        on_stimulus, on_context = np.split(linear.weight.detach().numpy().T, [stimulus_size])
        self._head, self._on_stimulus = (
            pack_convolution(each[None]) for each in (head.weight.detach().numpy().T, on_stimulus)
        )
        panels, *_, width = self._head.shape
        self._width, self._parameters = lanes(width), head.out_features
        padding = (0, 0), (0, panels * width - head.out_features)
        self._on_context, self._bias = (
            np.pad(on_context, padding),
            np.pad(linear.bias.detach().numpy()[None], padding),
        )
        self._own = np.empty((1, 0), np.int32)

    def __call__(self, top: Floats, s: Tensor, context: Tensor) -> Tensor:
        trials, particles, _ = s.shape
        count = trials * particles
        if self._own.shape[1] != count:
            self._own, self._trial_of = (
                np.arange(count, dtype=np.int32)[None],
                np.arange(count, dtype=np.int32) // particles,
            )
        shared = context.numpy() @ self._on_context + self._bias
        raw = np.empty((round_up(count, ROWS), shared.shape[1]), np.float32)
        stimulus = np.ascontiguousarray(s.numpy()).reshape(1, count, -1)
        convolve_step(top[None], self._own, 0, self._head, self._width, shared, self._trial_of, -np.inf, raw)
        convolve_step(stimulus, self._own, 0, self._on_stimulus, self._width, raw, self._own[0], -np.inf, raw)
        wanted = raw[:count, : self._parameters]
        if self._parameters < _FEW_PARAMETERS:
            wanted = np.ascontiguousarray(wanted.T).T
        return torch.from_numpy(wanted).unflatten(0, (trials, particles))
