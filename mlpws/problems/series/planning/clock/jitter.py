"""Edges of a cycle that come a step early or late, as rounding and jitter make them."""

import numpy as np
import scipy.ndimage
import scipy.special

from mlpws.core.arrays import Flags, Floats

_EDGE_STEPS = 4  # usual steps of the cycle, from which a jump is an edge; the steepest of a sine is 1.4
_ROUNDS = 30  # of expectation maximisation
_FEWEST_MOVES = 0.1  # of each kind, that are supposed before any has been seen


def edge_moves(shape: Floats, rest: Floats, is_known: Flags, taps: Floats) -> Floats:
    """Return what has to be added to a cycle's `shape` so that its edges come when the signal shows that they did.

    `rest` is the signal less that shape, and `taps` are those of the filter that whitens it. Near each edge, one step
    may take the value of a neighbour. Where the signal leaves that in doubt, each such move counts by its chance.
    """
    white = np.convolve(rest, taps, "same")
    variance = white[is_known].var() + 1e-300
    jumps = np.diff(shape, prepend=shape[0])
    sizes, usual = np.abs(jumps), _EDGE_STEPS * np.median(np.abs(jumps))
    # Only a jump that stands out from the noise, and from the usual step of the cycle, is an edge.
    is_edge = (sizes > max(usual, np.sqrt(variance / (taps @ taps)))) & (
        sizes == scipy.ndimage.maximum_filter1d(sizes, 3)
    )
    is_edge[:2] = is_edge[-1] = False
    edges = np.flatnonzero(is_edge)
    # The step before the jump and the step after it, each of which may take the value before it or after it.
    steps = edges[:, None] + np.array([-1, -1, 0, 0])
    moves = shape[steps + np.array([-1, 1, -1, 1])] - shape[steps]
    matches = np.convolve(rest, np.correlate(taps, taps, "full"), "same")[steps]
    gains = (moves * matches - moves**2 * (taps @ taps) / 2) / variance
    gains[~is_known[steps] | (np.abs(moves) <= usual)] = -np.inf
    added = np.zeros(len(shape))
    for alike in (jumps[edges] > 0, jumps[edges] < 0):
        np.add.at(added, steps[alike], moves[alike] * _chances(gains[alike]))
    return added


def _chances(gains: Floats) -> Floats:
    """Return the `[edge, move]` chance of each move, from the nats that it would gain over leaving its edge in place.

    How common each move is, is found by expectation maximisation. So noise moves no edge of a cycle that keeps time.
    """
    gains = np.column_stack([gains, np.zeros(len(gains))])
    chances = np.ones(gains.shape)
    for _ in range(_ROUNDS):
        chances = scipy.special.softmax(gains + np.log(chances.sum(axis=0) + _FEWEST_MOVES), axis=1)
    return chances[:, :-1]
