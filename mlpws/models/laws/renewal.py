"""Inputs that dwell on a level for a random time, such as pulses with jittered or refractory timing."""

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.markov import Automaton


def dwell_successors(letters: int, ages: int) -> Integers:
    """Return the `[state, letter]` table of the next state, for an automaton that counts the age of a dwell.

    The states are `[whether the dwell began before the first step, letter, age - 1]`, and then the first one. The
    greatest age stands for all greater ones.
    """
    states = np.arange(2 * letters * ages).reshape(2, letters, ages)
    successors = np.tile(states[0, :, 0], (2, letters, ages, 1))
    own = np.arange(letters)
    successors[:, own, :, own] = states[..., np.minimum(np.arange(1, ages + 1), ages - 1)].swapaxes(0, 1)
    return np.vstack([successors.reshape(-1, letters), states[1, :, 0]])


def renewal(alphabet: Alphabet, hazards: Floats, moves: Floats) -> Automaton:
    """Build the stationary law of dwells, in which a path begins anywhere within a dwell.

    `hazards[letter, age - 1]` is the chance that a dwell ends at that age, and `moves` says where it then goes.
    """
    letters, ages = hazards.shape
    lasting = np.cumprod(np.hstack([np.ones((letters, 1)), 1 - hazards[:, :-1]]), axis=1)
    left = np.hstack([lasting[:, :-1], lasting[:, -1:] / hazards[:, -1:]])[:, ::-1].cumsum(axis=1)[:, ::-1]
    both = np.stack([hazards, np.divide(lasting, left, out=np.ones_like(left), where=left > 0)])[..., None]
    chances = both * moves[:, None] + (1 - both) * np.eye(letters)[:, None]
    visits = np.linalg.lstsq(
        np.vstack([moves.T - np.eye(letters), np.ones(letters)]), np.eye(letters + 1)[-1]
    )[0]
    first = visits.clip(min=1e-9) * left[:, 0]
    return Automaton(
        alphabet, np.vstack([chances.reshape(-1, letters), first]), dwell_successors(letters, ages)
    )
