"""Undoing a shift, so that a channel that was trained on shifted data takes data as they were recorded."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers, take_particles
from mlpws.core.errors import MlpwsError
from mlpws.models.channels.protocol import ChannelState

_LIKENESS = 0.2  # a stimulus's correlation with itself after `Timing.persistence` steps


def delayed(s: Floats, shift: int) -> Floats:
    """Delay `[trial, time, feature]` values by `shift` steps. The nearest known value stands in for the others."""
    return s[:, (np.arange(s.shape[1]) - shift).clip(0, s.shape[1] - 1)] if shift else s


@dataclass(frozen=True)
class Delay:
    """The shift of a channel, and its guess at the stimulus that this brings in from outside a trial.

    The guess fades from the nearest known value to the `mean`, as fast as the stimulus forgets itself. To hold that
    value would be a long, strong stimulus that was never played. It is held only where the mean is unknown.
    """

    shift: int
    persistence: int
    mean: Floats | None  # [feature]
    # How many of the last features are delayed less, and by how many steps.
    head_start: tuple[int, int] = (0, 0)

    def of_trials(self, s: Floats) -> Floats:
        """Delay `[trial, time, feature]` values."""
        return self.joined(self._all_by(s, self.shift), self._all_by(s, self.shift - self.head_start[1]))

    def joined(self, late: Floats, early: Floats) -> Floats:
        """Take the features that have a head start from `early`, and all others from `late`."""
        own = late.shape[-1] - self.head_start[0]
        return np.concatenate([late[..., :own], early[..., own:]], axis=-1)

    def _all_by(self, s: Floats, shift: int) -> Floats:
        moved, steps = delayed(s, shift), s.shape[1]
        for step, source in enumerate(range(-shift, steps - shift)):
            if distance := max(-source, source - steps + 1, 0):
                moved[:, step] = self.guess(moved[:, step], distance)
        return moved

    def guess(self, nearest: Floats, distance: int) -> Floats:
        """Return the likely stimulus at `distance` steps from the `nearest` known one."""
        if self.mean is None or not self.persistence:
            return nearest
        return np.asarray(self.mean + _LIKENESS ** (distance / self.persistence) * (nearest - self.mean))


class DelayedState:
    """A channel's state that hands each stimulus on to the `inner` one some steps late."""

    def __init__(self, inner: ChannelState, delay: Delay) -> None:
        if delay.shift < 0:
            raise MlpwsError(
                f"This channel reads the stimulus {-delay.shift} steps ahead, so it cannot go step by step."
            )
        self._inner, self._delay = inner, delay
        self._waiting = deque[Floats]()

    def step(self, s: Floats, x: Floats) -> Floats:
        if not self._waiting:
            self._waiting.extend(
                self._delay.guess(s, distance) for distance in range(self._delay.shift, 0, -1)
            )
        self._waiting.append(s)
        early = self._waiting[self._delay.head_start[1]]
        return self._inner.step(self._delay.joined(self._waiting.popleft(), early), x)

    def select(self, ancestors: Integers) -> None:
        self._inner.select(ancestors)
        self._waiting = deque(take_particles(each, ancestors) for each in self._waiting)
