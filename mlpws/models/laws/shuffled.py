"""An input that shows each of its levels once in every block, in an order that is shuffled anew."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers, take_particles
from mlpws.models.laws.levels import Alphabet, LevelValue, SymbolValue
from mlpws.models.laws.protocol import after, where_moved

# The chance of a letter out of turn, so that one slip in a recording is not impossible.
_SLIP = 1e-6


@dataclass(frozen=True)
class ShuffledBlocks:
    """The law of blocks in which each letter comes once."""

    alphabet: Alphabet
    aligned: bool  # whether a path begins with a block, or anywhere in one

    @property
    def dimension(self) -> int:
        return self.alphabet.dimension

    def start(self, past: Floats) -> "BlockState":
        size = len(self.alphabet)
        shape = len(past), 1, self.alphabet.streams, size
        phases = np.broadcast_to(np.eye(size)[0] if self.aligned else 1 / size, shape)
        return after(BlockState(self.alphabet, phases, np.full(shape, size)), past)


@dataclass
class BlockState:
    """The state of `ShuffledBlocks`, which has to infer where the blocks begin."""

    alphabet: Alphabet
    phases: Floats  # [trial, particle, stream, n]: the chance that n letters of the present block have come
    ages: Integers  # [trial, particle, stream, letter]: the letters since each last came

    def next_value(self) -> LevelValue | SymbolValue:
        return self.alphabet.next_value(self._joint().sum(axis=-2))

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        came = self.alphabet.letters(values)[..., None] == np.arange(len(self.alphabet))
        phases = np.roll((self._joint() * came[..., None, :]).sum(axis=-1), 1, axis=-1)
        self.phases = where_moved(where, phases / phases.sum(axis=-1, keepdims=True), self.phases)
        self.ages = where_moved(where, np.where(came, 0, self.ages + 1), self.ages)

    def select(self, ancestors: Integers) -> None:
        self.phases, self.ages = take_particles(self.phases, ancestors), take_particles(self.ages, ancestors)

    def _joint(self) -> Floats:
        """Return the chance of each phase and next letter. Letters not yet seen in this block are equally likely."""
        size = len(self.alphabet)
        is_due = self.ages[..., None, :] >= np.arange(size)[:, None]
        chances = is_due / is_due.sum(axis=-1, keepdims=True)
        return np.asarray((1 - _SLIP) * self.phases[..., None] * chances + _SLIP / size**2)
