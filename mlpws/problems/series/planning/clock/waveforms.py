"""Cycles with sharp edges, such as blocks or a sawtooth, for which hundreds of sines would not be enough.

A step on the wrong side of an edge is a large error that two signals would share, so the frequency has to be precise.
"""

from functools import cache

import numpy as np
import scipy.ndimage
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.models.solvers.pieces import ever_fewer_pieces, fit_pieces

_MOST_SAMPLES = 40_000  # on which frequencies are compared
_DOUBT = 0.2  # cycles in the whole signal, by which the frequency of its first sine may be off
_PHASES = 32, 128, 512  # bins of a cycle, from coarse to fine
_ZOOMS = 4  # searches for the frequency, each four times as fine as the last
_PIECES = 2, 3, 4, 5, 7, 10, 15, 24, 64  # of a cycle, that are tried
_EDGE_STEPS = 4  # usual steps; the steepest of a sine is 1.4
_ODDS_ROUNDS = 20  # of expectation maximisation


def sharpest_frequency(values: Floats, is_known: Flags, frequency: float) -> tuple[float, float]:
    """Return the nearby frequency at which the signal's changes recur best, and its standard errors beyond chance."""
    rows = _some(np.flatnonzero(is_known[1:] & is_known[:-1]) + 1)
    steps = (rows - len(values) // 2).astype(float)
    changes = values[rows] - values[rows - 1]
    changes = (changes - changes.mean()) / (changes.std() + 1e-300)

    def sigmas(frequency: float, bins: int) -> float:
        phases = (_phases(frequency, steps) * bins).astype(int)
        counts = np.bincount(phases)
        squares = (np.bincount(phases, changes) ** 2 / counts.clip(min=1)).sum()
        filled = np.count_nonzero(counts)
        return float((squares - filled) / np.sqrt(2 * filled))

    best_sigmas = -np.inf
    doubt = _DOUBT
    for bins in _PHASES:
        tried = frequency + np.arange(-doubt, doubt, 0.5 / bins) / len(values)
        scored = [(sigmas(each, bins), float(each)) for each in tried]
        best_sigmas, frequency = max((best_sigmas, frequency), *scored)
        # The search narrows only once the edges have shown.
        if best_sigmas > 10:
            doubt = min(doubt, 4 / bins)
    return frequency, best_sigmas


def fit_waveforms(values: Floats, is_known: Flags, frequency: float) -> dict[int, Floats]:
    """Return the signal's cycle in several numbers of straight pieces, at the nearby frequency that fits best.

    Noise that changes slowly passes for small pieces of the cycle, so the caller has to choose among them.
    """
    steps = np.arange(len(values), dtype=float) - len(values) // 2
    known = np.flatnonzero(is_known)
    some = _some(known)

    @cache  # each zoom starts from the best of the one before
    def squares(frequency: float) -> float:
        phases = _phases(frequency, steps[some])
        return float(np.square(values[some] - fit_pieces(phases, values[some])(phases)).sum())

    for zoom in range(_ZOOMS):
        tried = frequency + np.array([0, -1, 1, -2, 2, -3, 3]) / (_PHASES[1] * 4**zoom * len(values))
        frequency = min(tried, key=squares)
    phases, shapes = _phases(frequency, steps), {}
    fits = {len(each): each for each in ever_fewer_pieces(phases[known], values[known])}
    for count in sorted({min(each, max(fits)) for each in _PIECES}):
        shape = _with_edges_placed(values, is_known, fits[count](phases))
        shapes[count] = shape - shape.mean()
    return shapes


def _with_edges_placed(values: Floats, is_known: Flags, shape: Floats) -> Floats:
    """Let each edge come a step early or late where the signal shows that it did, as rounding and jitter make it."""
    rest = np.where(is_known, values - shape, 0)
    around = np.roll(rest, 1) + np.roll(rest, -1)
    surprise = rest - around * (rest @ around) / (around @ around + 1e-300)
    moves = np.array([np.zeros(len(shape)), np.roll(shape, 1) - shape, np.roll(shape, -1) - shape])
    variance = surprise[is_known].var()
    gains = (surprise**2 - (surprise - moves) ** 2) / (2 * variance + 1e-300)
    # Only a jump that stands out from the noise, and from the usual step of the cycle, is an edge.
    least = max(np.sqrt(variance), _EDGE_STEPS * np.median(np.abs(moves[1])))
    is_edge = is_known & (np.abs(moves) > least)
    gains = np.where(is_edge, gains + _log_odds_of_a_move(gains[is_edge]), -np.inf)
    gains[0] = 0
    # One misplaced step makes its neighbours look a little misplaced too.
    best = gains.max(axis=0)
    is_moved = best == scipy.ndimage.maximum_filter1d(best, 3)
    return np.asarray(shape + is_moved * np.choose(gains.argmax(axis=0), moves))


def _log_odds_of_a_move(gains: Floats) -> float:
    """Return the log odds that an edge is out of place, from the nats that moving each of the edges would gain.

    They are found by expectation maximisation. So a cycle that keeps perfect time has no edge moved by mere noise.
    """
    log_odds = 0.0
    for _ in range(_ODDS_ROUNDS):
        moved = scipy.special.expit(gains + log_odds).sum()
        log_odds = float(np.log((moved + 0.1) / (len(gains) - moved + 0.1)))
    return log_odds


def _phases(frequency: float, steps: Floats) -> Floats:
    """Return the share of its cycle that has passed at each step. NumPy's remainder would take ten times as long."""
    cycles = frequency * steps
    return np.asarray(cycles - np.floor(cycles))


def _some(rows: Integers) -> Integers:
    """Return a sample of the rows. It is random, since evenly spaced ones could all fall on a few phases."""
    return np.random.default_rng(0).permutation(rows)[:_MOST_SAMPLES]
