"""Inputs that hop between a few levels, with a memory that takes finitely many states."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers, take_particles
from mlpws.core.errors import MlpwsError
from mlpws.models.laws.levels import Alphabet, LevelValue, SymbolValue
from mlpws.models.laws.protocol import after, where_moved


class Automaton:
    """A law in which each state gives chances to the letters, and each letter leads to a next state.

    A state can stand for the last few letters, for the time since the last change, or for the time in a trial. Both
    tables are `[state, letter]`, and a path begins in their last row.
    """

    def __init__(self, alphabet: Alphabet, probabilities: Floats, successors: Integers) -> None:
        self.alphabet, self.dimension, self.successors = alphabet, alphabet.dimension, successors
        self.probabilities = probabilities / probabilities.sum(axis=1, keepdims=True)

    def start(self, past: Floats) -> "AutomatonState":
        first = np.full((len(past), 1, self.alphabet.streams), len(self.successors) - 1)
        return after(AutomatonState(self, first), past)


@dataclass
class AutomatonState:
    """The state that each particle of an `Automaton` is in."""

    process: Automaton
    state: Integers  # [trial, particle, stream]

    def next_value(self) -> LevelValue | SymbolValue:
        return self.process.alphabet.next_value(self.process.probabilities.take(self.state, axis=0))

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        moved = self.process.successors[self.state, self.process.alphabet.letters(values)]
        self.state = where_moved(where, moved, self.state)

    def select(self, ancestors: Integers) -> None:
        self.state = take_particles(self.state, ancestors)


class MarkovProcess(Automaton):
    """A law in which each feature is an independent, stationary Markov chain. Equal rows make the steps independent."""

    def __init__(self, levels: Floats, transition: Floats, dimension: int = 1) -> None:
        size = len(distinct_levels(levels))
        if (
            transition.shape != (size, size)
            or transition.min() < 0
            or not np.allclose(transition.sum(axis=1), 1)
        ):
            raise MlpwsError(f"The input's probabilities must come in rows of {size} that each sum to 1.")
        balance = np.vstack([transition.T - np.eye(size), np.ones(size)])
        stationary, _, rank, _ = np.linalg.lstsq(balance, np.eye(size + 1)[-1])
        if rank < size:
            raise MlpwsError("The input has no single stationary law, as some levels never reach the others.")
        rows = np.vstack([transition, stationary.clip(min=0)])
        super().__init__(Alphabet(levels, dimension), rows, np.tile(np.arange(size), (size + 1, 1)))


def distinct_levels(levels: Floats) -> Floats:
    """Return the levels, after refusing fewer than two, or any that repeat."""
    if len(set(levels)) < max(len(levels), 2):
        raise MlpwsError("An input needs at least two levels, all different.")
    return levels
