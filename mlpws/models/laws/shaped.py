"""The general law of an input: a small network gives the distribution of each next value.

It reads the last values, the surprises of a linear prediction, and two clocks: the time since the last change,
and the time in the trial. With feedback or covariates it also reads a few cues, and that prediction itself.
A value either repeats the last, is one of a few that recur exactly, or comes from a mixture of normal
distributions about the linear prediction.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats, Integers, flat_rows, take_particles
from mlpws.models.laws.gaussian import NormalValue
from mlpws.models.laws.protocol import after, where_moved
from mlpws.models.laws.regressed import RegressedProcess, RegressedState
from mlpws.models.laws.shaped_value import Outline, ShapedValue
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.outputs.peaked import Peaked

_HIDDEN = 16  # units
_SURPRISES = 3  # of the last steps, that the network reads
_TIME_BUMPS = 12  # inputs that tell the time in a trial, each by a triangle about one moment
# The shares by which a quick and a slow mean of the surprises' size move toward each new one.
_FORGETTING = np.array([1 / 4, 1 / 32], np.float32).reshape(2, 1, 1, 1)


class _Network(nn.Module):
    """One hidden layer, from `[..., input]` to raw parameters. The linear law stands in for a linear term.

    With a second layer, the fit lingers where it has found nothing, and stops early: the estimate is then too high.
    """

    def __init__(self, inputs: int, bias: Tensor) -> None:
        super().__init__()
        start = np.random.default_rng(0).normal(size=(_HIDDEN, inputs + 1)) / np.sqrt(inputs)
        self.first, self.first_bias, self.head, self.bias = (
            nn.Parameter(torch.tensor(each, dtype=torch.float32))
            for each in (start[:, 1:], start[:, 0], np.zeros((len(bias), _HIDDEN)), bias.numpy())
        )

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = torch.addmm(self.first_bias[:, None], self.first, inputs.flatten(0, -2).T)
        raw = torch.addmm(self.bias[:, None], self.head, nn.functional.silu(hidden))
        return raw.T.unflatten(0, inputs.shape[:-1])


@dataclass(frozen=True)
class ShapedProcess:
    """The general law: a `linear` one, and a network that shapes the distribution about its prediction."""

    linear: StateSpaceProcess | RegressedProcess
    recurring: Floats | None  # [feature, value], padded with NaN; None if no value ever comes twice
    components: int  # of the mixture; 0 for a stimulus that takes only exact values
    width: Floats  # [feature]; of a recurring value, where it has to be compared with a density
    duration: int  # of a trial, or 0 where the time means nothing
    picks: tuple[int, ...] = ()  # the cues that it reads

    @cached_property
    def output(self) -> Peaked:
        return Peaked(
            self.dimension, 0 if self.recurring is None else 1 + self.recurring.shape[1], self.components
        )

    @cached_property
    def network(self) -> _Network:
        inputs = self.start(np.zeros((1, 0, self.dimension))).past.features().shape[-1]
        return _Network(inputs, self.output.initial_parameters(torch.zeros(0)))

    @property
    def dimension(self) -> int:
        return self.linear.dimension

    @property
    def lags(self) -> int:
        """The number of last values that the network reads."""
        return max(8 // self.dimension, 2) * (1 if self.components else 3)

    def start(self, past: Floats) -> "ShapedState":
        return after(ShapedState(self, len(past)), past)

    def at_every_step(self, paths: Floats) -> ShapedValue | None:
        past = self.past_of_every_step(paths)
        return None if past is None else past.next_value()

    def past_of_every_step(self, paths: Floats) -> "Past | None":
        """Return what a `ShapedState` would hold before each step. None for a law with cues, which go step by step."""
        if self.picks or not isinstance(self.linear, StateSpaceProcess):
            return None
        trials, length, features = paths.shape
        lags = self.lags
        last = np.concatenate([np.full((trials, 1, features), np.nan), paths[:, :-1]], axis=1)
        memory = np.zeros((lags + _SURPRISES + 3, features, trials, length), np.float32)
        time = np.arange(length)
        past = Past(
            self,
            self.linear.at_every_step(paths),
            last.reshape(-1, 1, features),
            memory.reshape(len(memory), features, -1, 1),  # a view, which is filled below
            np.tile(time, trials),
            np.zeros((trials * length, 0)),
        )
        values = _tamed((paths - self.linear.mean) / self.std)
        surprises = _tamed(past.outline().surprise(paths.reshape(-1, 1, features))).reshape(values.shape)
        for first, count, signal in ((0, lags, values), (lags, _SURPRISES, surprises)):
            for lag in range(1, count + 1):
                memory[first + lag - 1, ..., lag:] = signal[..., :-lag]
        sizes, means = 2 * np.abs(surprises) - 1.3, memory[-3:-1]
        for t in range(1, length):
            means[..., t] = means[..., t - 1] + _FORGETTING[..., 0] * (sizes[..., t - 1] - means[..., t - 1])
        changed_at = np.maximum.accumulate(time * (paths != last).transpose(2, 0, 1), axis=2)
        memory[-1, ..., 1:] = (time - changed_at)[..., :-1]
        return past

    @cached_property
    def std(self) -> Floats:
        return np.sqrt(self.linear.variance)


class Past(NamedTuple):
    """All that the next value depends on."""

    process: ShapedProcess
    normal: NormalValue  # by the linear law
    last: Floats  # [trial, particle, feature]
    # [slot, feature, trial, particle]: the last values and surprises, the surprises' mean sizes, and the time
    # since a change.
    memory: Floats
    time: Integers
    cues: Floats

    def features(self) -> Floats:
        """Return what the network reads, `[trial, particle, input]`."""
        memory, process = self.memory, self.process
        clocks = np.exp(-self.time / np.array([[0.5], [8]]))
        if process.duration:
            place = np.minimum(self.time / process.duration, 1) * (_TIME_BUMPS - 1)
            clocks = np.vstack([clocks, (1 - np.abs(place - np.arange(_TIME_BUMPS)[:, None])).clip(min=0)])
        clocks = np.vstack([clocks, self.cues.T])
        parts = [*memory[:-1], np.log1p(memory[-1])]
        if isinstance(process.linear, RegressedProcess):
            parts.append(_tamed(2 * (self.normal.mean - process.linear.mean) / process.std))
        shared = np.broadcast_to(clocks[..., None], (len(clocks), *memory.shape[2:]))
        return np.concatenate([*parts, shared], dtype=np.float32).transpose(1, 2, 0)

    def outline(self) -> Outline:
        """Return the linear prediction, and the exact values that may come: the last one and those that recur."""
        normal, recurring = self.normal, self.process.recurring
        exact = np.empty((*self.last.shape, 0))
        if recurring is not None:
            fixed = np.broadcast_to(recurring, (*self.last.shape, recurring.shape[1]))
            exact = np.concatenate([self.last[..., None], fixed], axis=-1)
        std = np.linalg.norm(normal.root, axis=2) if exact.size else normal.root.diagonal(axis1=1, axis2=2)
        return Outline(normal, std[:, None], exact, self.process.width)

    @torch.no_grad()
    def next_value(self) -> ShapedValue:
        raw = self.process.network(torch.from_numpy(self.features()))
        return ShapedValue(self.outline(), self.process.output, raw)


class ShapedState:
    """The state of a `ShapedProcess`. `Past` explains its parts."""

    def __init__(self, process: ShapedProcess, trials: int) -> None:
        self._process, self._linear = process, process.linear.start(np.zeros((trials, 0, process.dimension)))
        self._cues: Floats = np.zeros((trials, len(process.picks)))
        self._time = np.zeros(trials, np.int64)
        self._last: Floats = np.full((trials, 1, process.dimension), np.nan)
        self._memory: Floats = np.zeros(
            (process.lags + _SURPRISES + 3, process.dimension, trials, 1), np.float32
        )

    def tell(self, cues: Floats) -> None:
        self._cues = np.arcsinh(cues[:, list(self._process.picks)])
        if isinstance(self._linear, RegressedState):
            self._linear.tell(cues)

    @property
    def past(self) -> Past:
        return Past(
            self._process, self._linear.next_value(), self._last, self._memory, self._time, self._cues
        )

    def next_value(self) -> ShapedValue:
        return self.past.next_value()

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        old, lags = self._memory, self._process.lags
        surprise = _tamed(self.past.outline().surprise(values))
        new = np.empty_like(old)
        new[1:-3] = old[:-4]  # the values and the surprises all age by a step
        new[0], new[lags] = _tamed((values - self._process.linear.mean) / self._process.std), surprise
        new[-3:-1] = old[-3:-1] + _FORGETTING * (2 * np.abs(surprise) - 1.3 - old[-3:-1])
        new[-1] = (old[-1] + 1) * (values == self._last).transpose(2, 0, 1)
        self._memory = new if where is None else np.where(where[:, None], new, old)
        self._last = where_moved(where, values, self._last)
        self._time = where_moved(where, self._time + 1, self._time)
        self._linear.advance(values, where)

    def select(self, ancestors: Integers) -> None:
        slots, features, trials, particles = self._memory.shape
        flat = self._memory.reshape(1, slots * features, trials * particles)
        self._memory = kernels.state_space.selected(flat, flat_rows(ancestors, particles)[None]).reshape(
            slots, features, trials, -1
        )
        self._last = take_particles(self._last, ancestors)
        self._linear.select(ancestors)


def _tamed(values: Floats) -> Floats:
    """Return the arsinh of `[trial, particle, feature]` values as `[feature, trial, particle]`. NumPy's is slow."""
    values = np.ascontiguousarray(values.transpose(2, 0, 1), np.float32)
    size = np.minimum(np.abs(values), 1e18)
    return np.copysign(np.log(size + np.sqrt(size * size + 1)), values)
