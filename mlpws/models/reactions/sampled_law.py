"""The exact law of a network's input, as it is sampled at even times.

A wrong law invents information, so this one is given only where it is exact: where the reactions that change the
input read nothing else. The input is then a Markov process of its own, with a generator Q, and its samples are a Markov
chain with the matrix exp(Q dt). Where hidden species or the output act on it, the samples are no Markov chain.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.markov import Automaton
from mlpws.models.reactions.formulas import values_of
from mlpws.models.reactions.network import Network

# The numbers of states to try. The filter's cost grows with them, so the first that is enough is taken.
_SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_LEAK = 1e-9  # the chance that a trial may have of leaving the states that are kept


def sampled_law(
    network: Network, stimulus: Sequence[str], first: float, dt: float, count: int
) -> Automaton | None:
    """Return the law of `count` samples of the `stimulus` species, from the time `first` on.

    Returns None if they are no Markov chain, or one of too many states.
    """
    causes = network.causes(stimulus)
    if causes.species != set(stimulus):
        return None
    columns = network.columns(stimulus)
    formulas = [network.propensities[each] for each in np.flatnonzero(causes.reactions)]
    changes = network.changes[causes.reactions][:, columns]
    # The nearest states to the initial one, each with the states that it leads to and their rates.
    places = {tuple(network.initial[columns]): 0}
    exits: list[list[tuple[int, float]]] = []
    for size in _SIZES:
        while len(frontier := np.array(list(places)[len(exits) : size])):
            for state, rates in zip(frontier, values_of(formulas, stimulus, frontier), strict=True):
                moves = [(tuple(state + change), rate) for change, rate in zip(changes, rates, strict=True)]
                exits.append(
                    [(places.setdefault(to, len(places)), rate) for to, rate in moves if 0 < rate < np.inf]
                )
        generator = _generator(exits)
        if scipy.linalg.expm(generator * (first + dt * count))[0, -1] < _LEAK:
            states = np.array(list(places)[: len(exits)])
            opening, step = (scipy.linalg.expm(generator * time)[:-1, :-1] for time in (first, dt))
            alphabet = Alphabet(states[:, 0] if len(stimulus) == 1 else states, len(stimulus))
            successors = np.tile(np.arange(len(states)), (len(states) + 1, 1))
            return Automaton(alphabet, np.vstack([step, opening[0]]).clip(min=1e-300), successors)
    return None


def _generator(exits: list[list[tuple[int, float]]]) -> Floats:
    """Return the generator matrix, with one last state for all that are not listed, which is never left."""
    generator = np.zeros((len(exits) + 1,) * 2)
    for state, moves in enumerate(exits):
        for to, rate in moves:
            generator[state, min(to, len(exits))] += rate
            generator[state, state] -= rate
    return generator
