"""Learned channels that are made of others: a mixture of several, and one that reads only part of the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.special
import torch
from torch import Tensor, nn

from mlpws.arrays import Flags, Floats, Integers
from mlpws.models.channels.learned import Learned, LearnedChannel, LearnedState
from mlpws.models.channels.protocol import ChannelState
from mlpws.models.channels.runaway import RunawayError
from mlpws.trials import Trials


class Blend(Learned):
    """At every step, a mixture of its members' distributions with fixed weights. The best member is the first."""

    log_weights: Tensor

    def __init__(self, members: Sequence[LearnedChannel], weights: Floats) -> None:
        super().__init__()
        self.parts, self.members = nn.ModuleList(members), tuple(members)
        self.register_buffer("log_weights", torch.from_numpy(np.log(weights)).float())
        self.block_particles = min(each.block_particles for each in members)
        self.memory = max(each.memory for each in members)

    def tensor_log_likelihood(self, s: Tensor, x: Tensor) -> Tensor:
        parts = torch.stack([each.tensor_log_likelihood(s, x) for each in self.members], dim=-1)
        return (parts + self.log_weights).logsumexp(dim=-1)

    def start(self, trials: int) -> "BlendState":
        return BlendState([each.start(trials) for each in self.members], self.log_weights.cpu().numpy())

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        return self.members[0].sampled(self.start(len(s)), s, rng)


@dataclass
class BlendState:
    states: Sequence[LearnedState]
    log_weights: Floats

    def step(self, s: Floats, x: Floats) -> Floats:
        parts = np.stack([state.step(s, x) for state in self.states], axis=-1)
        return np.asarray(np.logaddexp.reduce(parts + self.log_weights, axis=-1))

    def select(self, ancestors: Integers) -> None:
        for state in self.states:
            state.select(ancestors)

    def draw(self, s: Floats, generator: torch.Generator) -> Floats:
        weights = torch.from_numpy(scipy.special.softmax(self.log_weights))
        member = torch.multinomial(weights, len(s), replacement=True, generator=generator).numpy()
        return np.stack([state.draw(s, generator) for state in self.states])[member, np.arange(len(s))]

    def observe(self, x: Floats) -> None:
        for state in self.states:
            state.observe(x)


@dataclass(frozen=True)
class View:
    """What a channel reads of the data."""

    projection: Floats | None = None  # [feature, direction]; None leaves the stimulus whole
    constants: Floats | None = (
        None  # for each column of the response: its one value if it is left out, or NaN
    )

    def __bool__(self) -> bool:
        return self.projection is not None or self.constants is not None

    @property
    def kept(self) -> Flags | slice:
        return slice(None) if self.constants is None else np.isnan(self.constants)

    def stimulus(self, s: Floats) -> Floats:
        return s if self.projection is None else s @ self.projection

    def of(self, trials: Trials) -> Trials:
        """Covariates are the last features, and pass through as they are."""
        s = self.stimulus(trials.with_covariates(trials.s))
        return replace(
            trials, s=s[..., : s.shape[2] - trials.covariates.shape[2]], x=trials.x[..., self.kept]
        )


class Viewed(Learned):
    """A channel on whole data, which hands its `inner` one their view."""

    def __init__(self, inner: Learned, view: View) -> None:
        super().__init__()
        self.inner, self.view, self.members = inner, view, inner.members
        self.block_particles, self.memory = inner.block_particles, inner.memory

    def tensor_log_likelihood(self, s: Tensor, x: Tensor) -> Tensor:
        if self.view.projection is not None:
            s = s @ torch.from_numpy(self.view.projection).to(s)
        return self.inner.tensor_log_likelihood(s, x[..., self.view.kept])  # type: ignore[index]

    def start(self, trials: int) -> "ViewedState":
        return ViewedState(self.inner.start(trials), self.view)

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        try:
            return self._whole(self.inner.sample(self.view.stimulus(s), rng))
        except RunawayError as error:
            error.responses = self._whole(error.responses)
            raise

    def _whole(self, x: Floats) -> Floats:
        if self.view.constants is None:
            return x
        whole = np.tile(self.view.constants, (*x.shape[:2], 1))
        whole[..., self.view.kept] = x
        return whole


@dataclass
class ViewedState:
    inner: ChannelState
    view: View

    def step(self, s: Floats, x: Floats) -> Floats:
        return self.inner.step(self.view.stimulus(s), x[:, self.view.kept])

    def select(self, ancestors: Integers) -> None:
        self.inner.select(ancestors)
