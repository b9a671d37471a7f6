"""The weights of a fitted cascade, and the channel that they make."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import torch

from mlpws.core.arrays import Floats
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm
from mlpws.runtime.torch_state import seeded_torch
from mlpws.settings.models import Windowed


@dataclass(frozen=True)
class SolvedCascade:
    """The weights of a fitted cascade.

    A *place* in a signal's past is one of its lags, the oldest first, or else one of its traces.
    """

    architecture: Architecture
    calibrated: LearnedChannel  # with its scalings and its output, but no weights
    filters: Floats  # [drive, feature, place]; without drives, one for each parameter
    filter_offsets: Floats  # [drive]
    on_shapes: Floats | None  # [parameter, shape of a drive]
    on_history: Floats  # [parameter, signal, place]
    on_coupling: Floats  # [parameter, pool + 1]; as a `Coupling` has them
    bias: Floats  # [parameter]
    promise: float  # the most that further steps may gain, in nats a step; 0 once it has settled
    fitted_shares: Floats  # [column]; the effective number of its own weights, over the number of samples

    @cached_property
    def shortest(self) -> Architecture:
        """The architecture without the oldest lags and slowest traces that have no weight, and only cost time."""
        lags, history, _ = _reach(self.architecture)
        on_s, on_x = (np.asarray(each.any(axis=(0, 1))) for each in (self.filters, self.on_history))
        if self.architecture.rectified:  # whose filter has the same reach
            on_s = np.ones_like(on_s)
        reach = {
            "stimulus_lags": max(len(np.trim_zeros(on_s[:lags], "f")), 1),
            "history_lags": max(len(np.trim_zeros(on_x[:history], "f")), 1),
            "traces": len(np.trim_zeros(on_s[lags:] | on_x[history:], "b")),
        }
        return self.architecture.model_copy(
            update={"model": self.architecture.model.model_copy(update=reach)}
        )

    @torch.no_grad()
    def channel(self, architecture: Architecture, seed: int = 0) -> LearnedChannel:
        """Build the channel, with this fit's own architecture, its shortest one, or one that adds hidden layers."""
        with seeded_torch(seed):
            channel = architecture.build().eval()
        state = self.calibrated.state_dict()
        channel.load_state_dict(
            {key: state[key] for key in state if not key.startswith("network.")}, strict=False
        )
        network, on_s, bias = channel.network, self.filters, self.bias
        assert isinstance(network, Glm)
        network.rectifier = cast(Glm, self.calibrated.network).rectifier
        if network.drives:
            self._write(
                network.filters, architecture, on_s, np.zeros_like(self.on_history[:1]), self.filter_offsets
            )
            network.bends.weight.copy_(torch.tensor(self.on_shapes))
            on_s = np.zeros_like(on_s[:1])
        elif self.on_shapes is None:
            bias = bias + self.filter_offsets
        else:
            on_s, bias = np.tensordot(self.on_shapes, on_s, 1), bias + self.on_shapes @ self.filter_offsets
        self._write(network.linear, architecture, on_s, self.on_history, bias)
        if channel.coupling:
            channel.coupling.weights.copy_(torch.from_numpy(self.on_coupling))
        return channel

    def _write(
        self, layer: torch.nn.Linear, architecture: Architecture, on_s: Floats, on_x: Floats, bias: Floats
    ) -> None:
        """Put weights on the pasts of s and x into a layer, which may read fewer lags and traces than this fit."""
        (*ends, _), (*lags, traces) = _reach(self.architecture), _reach(architecture)
        parts = [
            each[..., end - count : end] for each, end, count in zip((on_s, on_x), ends, lags, strict=True)
        ]
        parts += [each[..., end : end + traces] for each, end in zip((on_s, on_x), ends, strict=True)]
        flat = [
            np.broadcast_to(each.reshape(len(each), each[0].size), (len(bias), each[0].size))
            for each in parts
        ]
        layer.weight.copy_(torch.from_numpy(np.hstack(flat)))
        layer.bias.copy_(torch.from_numpy(bias))


def _reach(architecture: Architecture) -> tuple[int, int, int]:
    """Return the numbers of the stimulus's lags, of the response's lags, and of the traces."""
    model = architecture.model
    assert isinstance(model, Windowed)
    return model.stimulus_lags, model.history_lags, model.traces
