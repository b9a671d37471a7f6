"""Undoing a shift, so that a channel that was trained on shifted data takes data as they were recorded."""

from collections import deque

import numpy as np

from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.core.errors import MlpwsError
from mlpws.models.channels.protocol import ChannelState


def delayed(s: Floats, shift: int) -> Floats:
    """Delay `[trial, time, feature]` values by `shift` steps. The nearest known value stands in for the others."""
    return s[:, (np.arange(s.shape[1]) - shift).clip(0, s.shape[1] - 1)] if shift else s


class DelayedState:
    """A channel's state that hands each stimulus on to the `inner` one `shift` steps late."""

    def __init__(self, inner: ChannelState, shift: int) -> None:
        if shift < 0:
            raise MlpwsError(
                f"This channel reads the stimulus {-shift} steps ahead, so it cannot go step by step."
            )
        self._inner, self._shift = inner, shift
        self._waiting = deque[Floats]()

    def step(self, s: Floats, x: Floats) -> Floats:
        if not self._waiting:  # the first value stands in for those before the trial
            self._waiting.extend([s] * self._shift)
        self._waiting.append(s)
        return self._inner.step(self._waiting.popleft(), x)

    def select(self, ancestors: Integers) -> None:
        self._inner.select(ancestors)
        self._waiting = deque(take_particles(each, ancestors) for each in self._waiting)
