"""Laws for a stimulus of few levels, each fitted by counting.

A *letter* is the index of a level in an `Alphabet`, and arrays of letters are `[trial, time, stream]`.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.ndimage

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.levels import Alphabet
from mlpws.models.laws.markov import Automaton
from mlpws.models.laws.renewal import dwell_successors, renewal
from mlpws.models.laws.shuffled import ShuffledBlocks
from mlpws.models.laws.table import PathTable
from mlpws.models.outputs.kinds import FEW_LEVELS
from mlpws.models.solvers.comparison import simplest_adequate

MOST_LEVELS = 64  # of a stimulus that counts as discrete
_MOST_STATES = 20_000  # of an automaton
_MOST_PATHS = 256  # in a table of whole trials
_PRIOR_COUNTS = (1e4, 64.0, 8.0, 1.0)  # that pull a state's chances toward those of a simpler law
_RECURRING_SHARE = 0.8  # of the validation trials, whose paths a table must have seen in training

# Builds an automaton from the counts of each letter in each state.
Builder = Callable[[Floats], Automaton]


def alphabet_of(paths: Floats) -> Alphabet | None:
    """Return the values that a stimulus takes, or None unless they are few and recur.

    Features that together take only a few rows count as one.
    """
    rows = paths.reshape(-1, paths.shape[2])
    if len(np.unique(rows[:2000, 0])) > MOST_LEVELS:
        return None
    levels = np.unique(rows)
    if 1 < rows.shape[1] <= MOST_LEVELS and len(np.unique(rows[:2000], axis=0)) <= MOST_LEVELS:
        symbols = np.unique(rows, axis=0)
        if len(symbols) <= min(MOST_LEVELS, len(rows) // 20):
            return Alphabet(symbols, rows.shape[1])
    is_few = len(levels) <= max(FEW_LEVELS, min(MOST_LEVELS, rows.size // 20))
    return Alphabet(levels, rows.shape[1]) if is_few else None


def fit_context(alphabet: Alphabet, train: Integers, validation: Integers, order: int | None) -> FittedLaw:
    """Fit chances that depend on the last few letters. Without `order`, the validation paths choose how many."""
    size = len(alphabet)
    most = max(int(np.log(min(_MOST_STATES, 4 * train.size)) / np.log(size)), 1)
    if order is not None and order > most:
        raise MlpwsError(
            f"The stimulus has {size} levels, for which {Option('input.order')} can be at most {most}."
        )
    orders = range(min(most, train.shape[1] - 1) + 1 if order is None else order + 1)
    codes = [[_contexts(each, size, length) for length in orders] for each in (train, validation)]

    def tables(parts: Sequence[int], length: int, prior_count: float) -> list[Floats]:
        """Count the chances after contexts of this `length`, and of each shorter one, since a path begins with none."""
        found: list[Floats] = []
        for each in range(length + 1):
            seen = sum(np.bincount(codes[part][each].ravel(), minlength=size ** (each + 1)) for part in parts)
            prior = np.tile(found[-1], (size, 1)) if found else np.full((1, size), 1 / size)
            found.append(
                _shrunk(np.reshape(seen, (-1, size)), prior, prior_count if each in (0, length) else 1.0)
            )
        return found

    def score(length: int, prior_count: float) -> Floats:
        """Return the log likelihoods of the validation letters, under the training paths' chances."""
        found = tables([0], length, prior_count)
        parts = [
            found[each].ravel()[codes[1][each][:, : 1 if each < length else None]]
            for each in range(length + 1)
        ]
        return np.log(np.hstack(parts))

    options = list(itertools.product(orders if order is None else [order], _PRIOR_COUNTS))
    length, prior_count = options[simplest_adequate([score(*option) for option in options])]
    # States run from the longest contexts to the empty one.
    firsts = np.cumsum([0, *(size**each for each in range(length, -1, -1))])[-2::-1]
    successors = []
    for each in range(length, -1, -1):
        longer = min(each + 1, length)
        successors.append(firsts[longer] + np.arange(size ** (each + 1)).reshape(-1, size) % size**longer)
    process = Automaton(alphabet, np.vstack(tables([0, 1], length, prior_count)[::-1]), np.vstack(successors))
    steps = ["independent steps", "Markov steps"][length] if length < 2 else f"a memory of {length} steps"
    return FittedLaw(f"with {_named(alphabet)} and {steps}", process, "mass")


def other_counted_laws(
    alphabet: Alphabet, train: Integers, validation: Integers, are_trials: bool
) -> Iterator[FittedLaw]:
    """Yield whichever suit the letters: laws of dwell times, of the time in a trial, and of shuffled blocks.

    They are fitted to the training paths alone, so that the validation paths can judge them.
    """
    size, length = len(alphabet), train.shape[1]
    if size <= FEW_LEVELS and (train[:, 1:] == train[:, :-1]).sum() > train.size / 2:
        ages = min(length, _MOST_STATES // (2 * size))
        builders = [
            _dwelling(alphabet, ages, blur, is_pooled, prior_count)
            for blur, is_pooled, prior_count in itertools.product(
                (0.6, 0.2, 0.05, 0), (True, False), (1e9, 4)
            )
        ]
        process = _best(dwell_successors(size, ages), builders, train, validation)
        yield FittedLaw(f"with {_named(alphabet)} and a distribution of dwell times", process, "mass")
    if are_trials and length * size <= _MOST_STATES:
        successors = np.arange(length * size).reshape(length, 1, size).repeat(size, axis=1)
        successors = np.vstack([*successors[1:], successors[-1], successors[0, 0]])
        builders = [_timed(alphabet, successors, prior_count) for prior_count in (8, 1, 0.1)]
        process = _best(successors, builders, train, validation)
        yield FittedLaw(f"with {_named(alphabet)} whose chances change within a trial", process, "mass")
    if 2 < size <= FEW_LEVELS and np.ptp(np.bincount(train[0, :, 0], minlength=size)) <= 2:
        name = f"with {_named(alphabet)} in shuffled blocks"
        yield FittedLaw(name, ShuffledBlocks(alphabet, aligned=False), "mass")
        if are_trials:
            yield FittedLaw(
                f"{name}, which begin with each trial", ShuffledBlocks(alphabet, aligned=True), "mass"
            )


def fit_table(train: Floats, validation: Floats, everything: Floats) -> PathTable | None:
    """Fit a table of whole paths, or return None unless whole trials recur.

    Like an alphabet, the list of paths is taken from all trials.
    """
    numbers: dict[bytes, int] = {}
    listed = np.array([numbers.setdefault(path.tobytes(), len(numbers)) for path in everything])
    if len(numbers) > _MOST_PATHS:
        return None
    counts, held_out = (
        np.bincount([numbers[path.tobytes()] for path in part], minlength=len(numbers))
        for part in (train, validation)
    )
    if held_out[counts > 0].sum() < _RECURRING_SHARE * held_out.sum():
        return None
    even = np.full(len(counts), 1 / len(counts))
    options = [_shrunk(counts, even, prior_count * len(counts)) for prior_count in _PRIOR_COUNTS]
    best = simplest_adequate([np.log(each).repeat(held_out) for each in options], sigmas=2)
    paths = everything[np.unique(listed, return_index=True)[1]]
    return PathTable(paths, _shrunk(counts + held_out, even, _PRIOR_COUNTS[best] * len(counts)))


def _named(alphabet: Alphabet) -> str:
    return f"{len(alphabet)} {'levels' if alphabet.values.ndim == 1 else 'combinations of the features'}"


def _shrunk(counts: Floats | Integers, prior: Floats, prior_count: float) -> Floats:
    """Turn counts into chances, as if `prior_count` more had come with the `prior` chances."""
    return (counts + prior_count * prior) / (counts.sum(axis=-1, keepdims=True) + prior_count)


def _contexts(letters: Integers, size: int, length: int) -> Integers:
    """Return each letter with the `length` before it, as one number."""
    windows = np.lib.stride_tricks.sliding_window_view(letters, length + 1, axis=1)
    return np.asarray(windows @ size ** np.arange(length, -1, -1))


def _best(
    successors: Integers, builders: Sequence[Builder], train: Integers, validation: Integers
) -> Automaton:
    """Build each automaton from the training paths' counts, and return the one that predicts validation best."""

    def moves(letters: Integers) -> Integers:
        states = np.full(letters.shape, len(successors) - 1)
        for t in range(1, letters.shape[1]):
            states[:, t] = successors[states[:, t - 1], letters[:, t - 1]]
        return states * successors.shape[1] + letters

    counts = (
        np.bincount(moves(train).ravel(), minlength=successors.size).reshape(successors.shape).astype(float)
    )
    fits, held_out = [builder(counts) for builder in builders], moves(validation)
    return max(fits, key=lambda fit: np.log(fit.probabilities.ravel()[held_out]).sum())


def _dwelling(alphabet: Alphabet, ages: int, blur: float, is_pooled: bool, prior_count: float) -> Builder:
    """Return a builder of a law of dwell times, whose hazard is smoothed over the share `blur` of the age.

    If `is_pooled`, all levels share one hazard.
    """
    size = len(alphabet)

    def build(counts: Floats) -> Automaton:
        by_state = counts[:-1].reshape(2, size, ages, size)
        leaving = by_state * (1 - np.eye(size))[:, None]
        ended, at_risk = leaving[0].sum(axis=-1), by_state[0].sum(axis=-1)
        usual = (leaving.sum(axis=(0, 2, 3)) + 0.5) / (by_state.sum(axis=(0, 2, 3)) + 1)
        if is_pooled:
            ended, at_risk = (np.tile(each.sum(axis=0), (size, 1)) for each in (ended, at_risk))
        if blur:
            log_ages = np.log(np.arange(1, ages + 1))
            kernel = np.exp(-0.5 * np.square((log_ages[:, None] - log_ages) / blur))
            ended, at_risk = ended @ kernel, at_risk @ kernel
        hazards = (ended + usual[:, None]) / (at_risk + 1 + usual[:, None])
        moves = _shrunk(leaving.sum(axis=(0, 2)), (1 - np.eye(size)) / (size - 1), 1.0)
        stationary = renewal(alphabet, hazards, moves)
        # Trials may all begin with a fresh dwell, so the first one may have hazards of its own.
        chances, first = stationary.probabilities, slice(size * ages, None)
        blurred = scipy.ndimage.uniform_filter1d(by_state[1], 3, axis=1).reshape(-1, size).clip(min=0)
        chances[first] = _shrunk(np.vstack([blurred, counts[-1]]), chances[first], prior_count)
        return stationary

    return build


def _timed(alphabet: Alphabet, successors: Integers, prior_count: float) -> Builder:
    """Return a builder of a law with chances for each step of a trial, drawn toward those of all steps."""
    size = len(alphabet)

    def build(counts: Floats) -> Automaton:
        usual = _shrunk(counts[:-1].reshape(-1, size, size).sum(axis=0), np.full(size, 1 / size), 1.0)
        prior = np.vstack([np.tile(usual, (len(counts) // size, 1)), np.full(size, 1 / size)])
        return Automaton(alphabet, _shrunk(counts, prior, prior_count), successors)

    return build
