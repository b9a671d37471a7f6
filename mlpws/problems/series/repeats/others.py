"""The other repeats, as each repeat sees them: a sum over some of them, aligned with it in time."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers, standardised
from mlpws.core.policy import POLICY

_LONGEST_DELAY = 6  # steps, either way, by which one repeat may be later than the rest
_ROUNDS = 3  # of aligning each repeat with the rest; the first finds the commonest timing, and the others keep to it


@dataclass(frozen=True)
class Others:
    """For each repeat, `count` of the others."""

    count: int
    # The repeats in a ring, where each takes the next ones. It is random, since neighbours in time are more alike.
    order: Integers
    delays: Integers  # [repeat]; the steps by which each is later than the rest

    def total(self, values: Floats) -> Floats:
        """Sum `[window, repeat, time]` values over each repeat's others."""
        aligned = _later(values, -self.delays)
        if self.count == len(self.order) - 1:
            return _later(aligned.sum(axis=1, keepdims=True) - aligned, self.delays)
        total = np.empty_like(aligned)
        ring = np.r_[self.order, self.order[: self.count + 1]]
        running = aligned[:, ring[1 : self.count + 1]].sum(axis=1, dtype=float)
        for place, repeat in enumerate(self.order):
            total[:, repeat] = running
            running += aligned[:, ring[place + self.count + 1]] - aligned[:, ring[place + 1]]
        return _later(total, self.delays)

    def mean(self, values: Floats) -> Floats:
        return self.total(values) / self.count


def repeat_delays(x: Floats, room: int) -> Integers:
    """Return the steps by which each repeat of `[window, repeat, time, cell]` responses is later than the rest.

    A repeat is moved only where that clearly improves its agreement with the others, and by no more than `room`.
    """
    windows, count, steps, _ = x.shape
    delays = np.zeros(count, int)
    reach = min(room, _LONGEST_DELAY)
    if not reach:
        return delays
    changes = np.diff(x, axis=2).astype(np.float32)
    changes = standardised(changes, (0, 1, 2))
    moves = range(-reach, reach + 1)

    def moved(repeat: int, delay: int) -> Floats:
        return changes[:, repeat, reach + delay : steps - 1 - reach + delay].reshape(windows, -1)

    total = sum(moved(repeat, 0) for repeat in range(count))
    for _ in range(_ROUNDS):
        before = delays.copy()
        for repeat in range(count):
            rest = total - moved(repeat, delays[repeat])
            agreements = np.array([np.einsum("wt,wt->w", rest, moved(repeat, each)) for each in moves])
            best = agreements.sum(axis=1).argmax()
            gains = agreements[best] - agreements[reach + delays[repeat]]
            if gains.mean() > POLICY.sigmas_among(len(moves)) * gains.std() / np.sqrt(windows):
                delays[repeat] = moves[best]
            total = rest + moved(repeat, delays[repeat])
        if np.array_equal(before, delays):
            break
    return delays


def _later(values: Floats, delays: Integers) -> Floats:
    """Move each repeat later by its delay. The nearest known value stands in for those beyond a window's ends."""
    if not delays.any():
        return values
    moved = values.copy()
    for repeat in np.flatnonzero(delays):
        moved[:, repeat] = values[:, repeat].take(
            np.arange(values.shape[2]) - delays[repeat], axis=1, mode="clip"
        )
    return moved
