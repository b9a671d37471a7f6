"""A mixture of learned channels, as the model files of format 2 can hold one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Floats, Integers
from mlpws.models.channels.learned import Learned, LearnedChannel, LearnedState


class Blend(Learned):
    """A channel that at every step mixes its members' distributions with fixed weights. The best member is first."""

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
    """The states of all members of a blend, side by side."""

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
