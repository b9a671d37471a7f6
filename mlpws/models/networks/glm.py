"""Networks that read a fixed window of the past: a generalised linear model (GLM), and one with hidden layers.

Beside single lags they can read traces: leaky integrals of the past over 4, 8, 16 and more steps. Both can
also have drives: a few linear filters of the stimulus, of which every parameter is then a smooth function. And both
can have a `Rectifier`, whose signals they read as further features of the stimulus.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws.core.arrays import Floats
from mlpws.models.networks.bends import SHAPES_A_DRIVE, tensor_shapes_of
from mlpws.models.networks.glm_state import Finish, FirstStage, GlmState, Reader
from mlpws.models.networks.network import Network, zero_linear
from mlpws.models.networks.rectifier import Rectifier


def trace_decays(count: int) -> Floats:
    """Return the factor by which each of so many traces fades in a step."""
    return np.exp(-1 / 2.0 ** np.arange(2, 2 + count))


class Glm(Network):
    """A GLM whose regressors are the lags of s, those of the context, the traces of s, and those of the context.

    Its layers work on `[row, sample]` sums, since torch is several times slower along a short last axis.
    """

    block_particles = 8192

    def __init__(
        self,
        stimulus_size: int,
        context_size: int,
        parameters: int,
        stimulus_lags: int,
        history_lags: int,
        traces: int = 0,
        drives: int = 0,
        rectified: int = 0,
        *,
        is_contrast: bool = False,
    ) -> None:
        super().__init__()
        self.memory = stimulus_lags
        self.decays = trace_decays(traces)
        self.rectifier = None
        if rectified:
            self.rectifier = Rectifier(stimulus_size, stimulus_lags + traces, rectified, is_contrast)
        stimulus_size += rectified
        # The signals and the places of each kind of regressor.
        self.shapes = [
            (stimulus_size, stimulus_lags),
            (context_size, history_lags),
            (stimulus_size, traces),
            (context_size, traces),
        ]
        self.firsts = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()  # of each kind of regressor
        self.linear = zero_linear(self.firsts[-1], parameters)
        self.drives = drives
        if drives:
            self.filters = zero_linear(self.firsts[-1], drives)
            self.bends = zero_linear(drives * SHAPES_A_DRIVE, parameters, bias=False)

    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        if _needs_torch(s):
            return self.from_regressors(self.regressors(s, context))
        s = self.with_rectified(s)
        (inputs, outputs), bias = self.readers()
        sums = (
            inputs.of_paths(s.detach().numpy()) + outputs.of_paths(context.detach().numpy()) + bias[:, None]
        )
        return self.finish()(sums, s.shape[:2])

    def with_rectified(self, s: Tensor) -> Tensor:
        """Return the `[trial, time, feature]` stimulus with any rectified signals as further features."""
        if self.rectifier is None:
            return s
        if not s.shape[1]:  # as for a particle filter that starts with no past
            return functional.pad(s, (0, self.rectifier.signals))
        return torch.cat([s, self.rectifier(self.rectifiers_sums(s))], dim=-1)

    def rectifiers_sums(self, s: Tensor) -> Tensor:
        """Return what the rectifier's filters make of the stimulus, `[trial, time, filter]`."""
        assert self.rectifier is not None
        if not _needs_torch(s):
            sums = self._rectifiers_reader(self.rectifier).of_paths(s.detach().numpy())
            return torch.from_numpy(sums.T.reshape(*s.shape[:2], -1))
        on_lags, on_traces = self.rectifier.weights.split([self.memory, len(self.decays)], dim=2)
        return (
            _lagged(s, self.memory) @ on_lags.flatten(1).T + _traces(s, self.decays) @ on_traces.flatten(1).T
        )

    def _rectifiers_reader(self, rectifier: Rectifier) -> Reader:
        weights = rectifier.weights.cpu().float().numpy()
        return Reader(weights[..., : self.memory], weights[..., self.memory :], self.decays)

    @property
    def shared_weights(self) -> int:
        layers, edges = self.reading_layers(), self.firsts
        used = sum(
            int(each.weight[:, np.r_[: edges[1], edges[2] : edges[3]]].count_nonzero()) for each in layers
        )
        return sum(each.weight.numel() for each in layers) - used

    def from_regressors(self, regressors: Tensor) -> Tensor:
        """Return the raw parameters for these `[..., regressor]` rows, with gradients."""
        flat = regressors.flatten(0, -2).T
        raw = self.finish_main(torch.cat([_applied(each, flat) for each in self.main_layers()]))
        if self.drives:
            raw = torch.addmm(
                raw, self.bends.weight, tensor_shapes_of(_applied(self.filters, flat)).flatten(0, 1)
            )
        return raw.unflatten(1, regressors.shape[:-1]).movedim(0, -1)

    def readers(self) -> tuple[list[Reader], Floats]:
        """Return the weights of all reading layers on the past of s and on that of the context, and their bias."""
        weights, bias = (
            torch.cat([getattr(layer, name) for layer in self.reading_layers()])
            .detach()
            .cpu()
            .float()
            .numpy()
            for name in ("weight", "bias")
        )
        parts = np.split(weights, self.firsts[1:-1], axis=1)
        parts = [each.reshape(len(bias), *shape) for each, shape in zip(parts, self.shapes, strict=True)]
        return [Reader(parts[side], parts[side + 2], self.decays) for side in (0, 1)], bias

    def reading_layers(self) -> list[nn.Linear]:
        """Return the layers that read the regressors."""
        return [*self.main_layers(), self.filters] if self.drives else self.main_layers()

    def finish(self) -> Finish:
        """Return the function that takes the reading layers' sums to raw parameters, without gradients."""
        return Finish(None, self.bends.weight.detach().cpu().float().numpy() if self.drives else None)

    def main_layers(self) -> list[nn.Linear]:
        """Return the reading layers but for the drives' filters."""
        return [self.linear]

    def finish_main(self, sums: Tensor) -> Tensor:
        """Turn the main layers' `[row, sample]` sums into their part of the `[parameter, sample]` raw parameters."""
        return sums

    def regressors(self, s: Tensor, context: Tensor) -> Tensor:
        s = self.with_rectified(s)
        parts = [_lagged(s, self.shapes[0][1]), _lagged(context, self.shapes[1][1])]
        return torch.cat(
            parts + [_traces(each, self.decays) for each in (s, context) if len(self.decays)], dim=-1
        )

    def start(self, trials: int) -> GlmState:
        first_stage = None
        if self.rectifier is not None:
            first_stage = FirstStage(self._rectifiers_reader(self.rectifier), self.rectifier, trials)
        return GlmState(self.readers(), self.finish(), trials, first_stage)

    def after(self, s: Tensor, context: Tensor) -> GlmState:
        state = self.start(len(s))
        state.skip_to(self.with_rectified(s).numpy(), context.numpy())
        return state


class Mlp(Glm):
    """A GLM plus two small hidden layers on the same regressors."""

    def __init__(
        self,
        hidden_size: int,
        stimulus_size: int,
        context_size: int,
        parameters: int,
        *reach: int,
        is_contrast: bool = False,
    ) -> None:
        super().__init__(stimulus_size, context_size, parameters, *reach, is_contrast=is_contrast)
        self.first = zero_linear(self.linear.in_features, hidden_size)
        self.second = nn.Linear(hidden_size, hidden_size)
        self.head = zero_linear(hidden_size, parameters, bias=False)

    def main_layers(self) -> list[nn.Linear]:
        return [self.linear, self.first]

    def finish(self) -> Finish:
        return super().finish()._replace(hidden=self._through_hidden_layers)

    @torch.no_grad()
    def _through_hidden_layers(self, sums: Floats) -> Floats:
        return self.finish_main(torch.from_numpy(sums).to(self.head.weight)).cpu().numpy()

    def finish_main(self, sums: Tensor) -> Tensor:
        linear, hidden = sums.split([self.linear.out_features, self.first.out_features])
        hidden = _applied(self.second, functional.silu(hidden))
        return torch.addmm(linear, self.head.weight, functional.silu(hidden))


def _needs_torch(s: Tensor) -> bool:
    """Whether the quicker sums in NumPy are ruled out, by gradients, the device or the precision."""
    return torch.is_grad_enabled() or not (s.is_cpu and s.dtype == torch.float32)


def _applied(layer: nn.Linear, columns: Tensor) -> Tensor:
    """Apply a layer to samples that are columns."""
    return torch.addmm(layer.bias[:, None], layer.weight, columns)


def _lagged(values: Tensor, lags: int) -> Tensor:
    """Return the `[trial, time, feature * lag]` lags, the oldest first, with zeros before the start."""
    return functional.pad(values, (0, 0, lags - 1, 0)).unfold(1, lags, 1).flatten(2)


def _traces(values: Tensor, decays: Floats) -> Tensor:
    """Return the `[trial, time, feature * trace]` traces, by doubling the reach. White noise gives unit variance."""
    factors = torch.from_numpy(decays).to(values)
    traces, reach = values.unsqueeze(-1) * (1 - factors.square()).sqrt(), 1
    while reach < values.shape[1]:
        traces = traces + factors**reach * functional.pad(traces[:, :-reach], (0, 0, 0, 0, reach, 0))
        reach *= 2
    return traces.flatten(2)
