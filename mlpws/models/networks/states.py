"""Particle states for any torch module, on any device. Built-in networks have faster ones besides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_flatten, tree_unflatten

from mlpws.core.arrays import Integers
from mlpws.models.networks.network import join_features, take_rows

ReadOut = Callable[[Tensor, Tensor], Tensor]  # from a module's features and its input, to raw parameters


@dataclass
class RecurrentState:
    """The state of a module that hands on a state of its own. Each particle is a row of its batch."""

    body: nn.Module
    batch_axes: Sequence[int | None]  # of each part of the state
    read_out: ReadOut
    carried: Any = None

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        u = join_features(s, context).flatten(0, 1)
        given = () if self.carried is None else (self.carried,)
        features, self.carried = self.body(u[:, None].clone(), *given)
        return self.read_out(features[:, 0], u).view(*s.shape[:2], -1)

    def select(self, ancestors: Integers) -> None:
        if self.carried is not None:
            parts, layout = tree_flatten(self.carried)
            pairs = zip(parts, self.batch_axes, strict=True)
            parts = [part if axis is None else take_rows(part, ancestors, axis) for part, axis in pairs]
            self.carried = tree_unflatten(parts, layout)


@dataclass
class WindowState:
    """The state of a module that reads a fixed number of steps, and is run again on each particle's last ones."""

    body: nn.Module
    steps: int
    read_out: ReadOut
    recent: Tensor | None = None

    def step(self, s: Tensor, context: Tensor) -> Tensor:
        u = join_features(s, context).flatten(0, 1)
        steps = [u[:, None]] if self.recent is None else [self.recent, u[:, None]]
        self.recent = torch.cat(steps, 1)[:, -self.steps :]
        return self.read_out(self.body(self.recent.clone())[:, -1], u).view(*s.shape[:2], -1)

    def select(self, ancestors: Integers) -> None:
        self.recent = None if self.recent is None else take_rows(self.recent, ancestors)
