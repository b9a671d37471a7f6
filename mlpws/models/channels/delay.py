"""Undoing a shift, so that a channel that was trained on shifted data takes data as they were recorded."""

from collections import deque

import numpy as np

from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.core.errors import MlpwsError
from mlpws.models.channels.protocol import ChannelState


def delayed(s: Floats, shift: int) -> Floats:
    """`[trial, time, feature]` values, later by `shift` steps. The nearest known value stands in for the others."""
    return s[:, (np.arange(s.shape[1]) - shift).clip(0, s.shape[1] - 1)] if shift else s


class DelayedState:
    def __init__(self, inner: ChannelState, shift: int) -> None:
        if shift < 0:
            raise MlpwsError(
                f"This channel reads the stimulus {-shift} steps ahead, so it cannot go step by step."
            )
        self._inner, self._shift, self._waiting = inner, shift, deque[Floats]()

    def step(self, s: Floats, x: Floats) -> Floats:
        self._waiting.extend([s] * (1 if self._waiting else self._shift + 1))
        return self._inner.step(self._waiting.popleft(), x)

    def select(self, ancestors: Integers) -> None:
        self._inner.select(ancestors)
        self._waiting = deque(take_particles(each, ancestors) for each in self._waiting)
