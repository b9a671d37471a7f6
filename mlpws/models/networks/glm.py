"""Networks that read a fixed window of the past: a generalised linear model (GLM), and one with hidden layers.

Beside single lags they can read traces: leaky integrals of the past over 4, 8, 16 and more steps. Both can
also have drives: a few linear filters of the stimulus, of which every parameter is then a smooth function.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws.arrays import Floats, Integers
from mlpws.kernels.recent import RecentValues
from mlpws.kernels.state_space import selected
from mlpws.models.networks.network import Network, zero_linear

# Where a function of a drive can bend, in standard deviations of that drive, and how sharply.
_KNOTS, _ROUNDING = torch.linspace(-2.5, 2.5, 11, dtype=torch.float32, device="cpu"), 0.3
SHAPES_A_DRIVE = 1 + len(_KNOTS)


def shapes_of(drives: Tensor) -> Tensor:
    """`[..., drive, shape]`: each drive itself, and a rounded V at each knot."""
    drives = drives.unsqueeze(-1)
    return torch.cat([drives, ((drives - _KNOTS.to(drives)).square() + _ROUNDING**2).sqrt()], dim=-1)


def slopes_of(shapes: Tensor) -> Tensor:
    """Of those shapes, in their drive."""
    drives = shapes[..., :1]
    return torch.cat([torch.ones_like(drives), (drives - _KNOTS.to(drives)) / shapes[..., 1:]], dim=-1)


def trace_decays(count: int) -> Floats:
    return np.exp(-1 / 2.0 ** np.arange(2, 2 + count))


class Glm(Network):
    """Its regressors are the lags of s, those of the context, the traces of s, and those of the context."""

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
    ) -> None:
        super().__init__()
        self.memory, self.decays = stimulus_lags, trace_decays(traces)
        self.shapes = [
            (stimulus_size, stimulus_lags),
            (context_size, history_lags),
            (stimulus_size, traces),
            (context_size, traces),
        ]
        self.firsts = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()  # of each kind of regressor
        self.linear, self.drives = zero_linear(self.firsts[-1], parameters), drives
        if drives:
            self.filters = zero_linear(self.firsts[-1], drives)
            self.bends = zero_linear(drives * SHAPES_A_DRIVE, parameters, bias=False)

    def forward(self, s: Tensor, context: Tensor) -> Tensor:
        return self.from_regressors(self.regressors(s, context))

    @property
    def shared_weights(self) -> int:
        layers, edges = self.reading_layers(), self.firsts
        used = sum(
            int(each.weight[:, np.r_[: edges[1], edges[2] : edges[3]]].count_nonzero()) for each in layers
        )
        return sum(each.weight.numel() for each in layers) - used

    def from_regressors(self, regressors: Tensor) -> Tensor:
        return self.finish(torch.cat([layer(regressors) for layer in self.reading_layers()], dim=-1))

    def reading_layers(self) -> list[nn.Linear]:
        return [*self.main_layers(), self.filters] if self.drives else self.main_layers()

    def finish(self, sums: Tensor) -> Tensor:
        """From what the reading layers give to the raw parameters."""
        if not self.drives:
            return self.finish_main(sums)
        bent = self.bends(shapes_of(sums[..., -self.drives :]).flatten(-2))
        return bent + self.finish_main(sums[..., : -self.drives])

    def main_layers(self) -> list[nn.Linear]:
        """The reading layers but for the drives' filters."""
        return [self.linear]

    def finish_main(self, sums: Tensor) -> Tensor:
        return sums

    def regressors(self, s: Tensor, context: Tensor) -> Tensor:
        parts = [_lagged(s, self.shapes[0][1]), _lagged(context, self.shapes[1][1])]
        return torch.cat(
            parts + [_traces(each, self.decays) for each in (s, context) if len(self.decays)], dim=-1
        )

    def start(self, trials: int) -> "GlmState":
        return GlmState(self, trials)


class Mlp(Glm):
    """A GLM plus two small hidden layers, or one, on the same regressors."""

    def __init__(
        self,
        hidden_size: int,
        stimulus_size: int,
        context_size: int,
        parameters: int,
        *reach: int,
        is_deep: bool = True,
    ) -> None:
        super().__init__(stimulus_size, context_size, parameters, *reach)
        self.first, self.is_deep = zero_linear(self.linear.in_features, hidden_size), is_deep
        if is_deep:
            self.second = nn.Linear(hidden_size, hidden_size)
        self.head = zero_linear(hidden_size, parameters, bias=False)

    def main_layers(self) -> list[nn.Linear]:
        return [self.linear, self.first]

    def finish_main(self, sums: Tensor) -> Tensor:
        linear, hidden = sums.split([self.linear.out_features, self.first.out_features], dim=-1)
        hidden = self.second(functional.silu(hidden)) if self.is_deep else hidden
        return linear + self.head(functional.silu(hidden))


def _lagged(values: Tensor, lags: int) -> Tensor:
    """`[trial, time, feature * lag]`, oldest first, with zeros before the start."""
    return functional.pad(values, (0, 0, lags - 1, 0)).unfold(1, lags, 1).flatten(2)


def _traces(values: Tensor, decays: Floats) -> Tensor:
    """`[trial, time, feature * trace]`, by doubling the reach. White noise gives them unit variance."""
    factors = torch.from_numpy(decays).to(values)
    traces, reach = values.unsqueeze(-1) * (1 - factors.square()).sqrt(), 1
    while reach < values.shape[1]:
        traces = traces + factors**reach * functional.pad(traces[:, :-reach], (0, 0, 0, 0, reach, 0))
        reach *= 2
    return traces.flatten(2)


class GlmState:
    """Recent inputs for each particle; recent outputs once for each trial. Its sums are formed on the CPU."""

    def __init__(self, network: Glm, trials: int) -> None:
        weights, bias = (
            torch.cat([getattr(layer, name) for layer in network.reading_layers()])
            .detach()
            .cpu()
            .double()
            .numpy()
            for name in ("weight", "bias")
        )
        parts, self._network = np.split(weights, network.firsts[1:-1], axis=1), network
        self._rows = np.flatnonzero(np.hstack(parts[::2]).any(axis=1))  # which differ between particles
        self._inputs, self._context = (
            _Past(parts[side][rows], parts[side + 2][rows], network.shapes[side], network.decays, trials)
            for side, rows in enumerate([self._rows, np.arange(len(weights))])
        )
        self._bias = np.tile(bias, (trials, 1))

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        shared = self._context.sums(context.cpu().numpy()[:, None], self._bias)[..., 0]
        sums = np.empty((shared.shape[1], *s.shape[:2]), np.float32)
        sums[:] = shared.T[..., None]
        sums[self._rows] = self._inputs.sums(s.cpu().numpy(), shared.take(self._rows, axis=1)).swapaxes(0, 1)
        return self._network.finish(torch.from_numpy(sums.transpose(1, 2, 0)).to(s.device))

    def select(self, ancestors: Integers) -> None:
        self._inputs.select(ancestors)


class _Past:
    """The lags and traces of one signal, and their weights."""

    def __init__(
        self, on_lags: Floats, on_traces: Floats, shape: tuple[int, int], decays: Floats, trials: int
    ) -> None:
        features, lags = shape
        self._on_lags = np.ascontiguousarray(on_lags.reshape(len(on_lags), *shape).swapaxes(1, 2)).reshape(
            on_lags.shape
        )
        self._recent, self._decays = RecentValues(trials, lags, features), np.tile(decays, features)[:, None]
        self._on_traces, self._count = on_traces * np.sqrt(1 - self._decays.T**2), len(decays)
        self._traces: Floats = np.zeros((trials, features * len(decays), 1))

    def sums(self, values: Floats, offsets: Floats) -> Floats:
        """`[trial, row, particle]`, after taking in `[trial, particle, feature]` values."""
        self._recent.push(values)
        sums = self._recent.products(self._on_lags, offsets)
        if self._traces.size:
            self._traces = self._decays * self._traces + values.swapaxes(1, 2).repeat(self._count, axis=1)
            sums += self._on_traces @ self._traces
        return sums

    def select(self, ancestors: Integers) -> None:
        self._recent.select(ancestors)
        self._traces = selected(self._traces, ancestors)
