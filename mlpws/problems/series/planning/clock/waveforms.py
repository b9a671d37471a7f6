"""Cycles with sharp edges, such as blocks or a sawtooth, for which hundreds of sines would not be enough.

A step on the wrong side of an edge is a large error that two signals would share, so the frequency has to be precise.
"""

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.models.solvers.pieces import fit_pieces
from mlpws.problems.series.planning.clock.corners import Whitened, fit_corners, least_squares
from mlpws.problems.series.planning.clock.jitter import edge_moves

SMOOTH_HARMONICS = 6  # a cycle that needs more gets a shape of its own
_MOST_SAMPLES = 40_000  # on which frequencies are compared, and a shape is fitted
_STRETCH = 500  # steps of those that lie together
_DOUBT = 0.2  # cycles in the whole signal, by which the frequency of its first sine may be off
# In the same unit: the least and the most space between the frequencies that are first tried, and that of the last.
_SPACINGS = 1 / 512, 1 / 32
_PRECISION = 1e-4


def sharpest_frequency(values: Floats, is_known: Flags, frequency: float) -> float:
    """Return the nearby frequency at which one jump in each cycle matches the signal best."""
    some = _some_stretches(np.flatnonzero(is_known))
    steps, whitened = some - len(values) // 2, Whitened.of(values[some], noise=values[some])

    def best(around: float, cycles: Floats) -> float:
        """Return the best of the frequencies that give so many more cycles in the whole signal."""
        return float(
            max(around + cycles / len(values), key=lambda each: whitened.sharpness(_phases(each, steps)))
        )

    # An edge blurs once it has drifted by a step.
    spacing = float(np.clip(frequency / 2, *_SPACINGS))
    frequency = best(frequency, np.arange(-_DOUBT, _DOUBT, spacing))
    while (spacing := spacing / 4) > _PRECISION:
        frequency = best(frequency, spacing * np.array([0, -1, 1, -2, 2, -3, 3]))
    return frequency


def edge_sigmas(values: Floats, is_known: Flags, frequency: float) -> float:
    """Return the standard errors by which a jump shows in the cycle, beyond the harmonics that smooth ones have too."""
    some = _some_stretches(np.flatnonzero(is_known))
    phases = _phases(frequency, some - len(values) // 2)
    angles = 2 * np.pi * np.outer(phases, np.arange(SMOOTH_HARMONICS + 1))
    waves, signal_and_jump = (
        np.hstack([np.cos(angles), np.sin(angles)]),
        np.column_stack([values[some], phases]),
    )
    rest, jump = (signal_and_jump - waves @ least_squares(waves, signal_and_jump)).T
    whitened = Whitened.of(rest, noise=rest)
    stderr = whitened.signal.std() * np.linalg.norm(whitened.column(jump))
    return whitened.sharpness(phases) / float(stderr + 1e-12)


def fit_waveform(values: Floats, is_known: Flags, frequency: float) -> tuple[Floats, int]:
    """Return the signal's cycle of this frequency, and the number of its jumps and kinks."""
    some = _some_stretches(np.flatnonzero(is_known))
    phases = _phases(frequency, np.arange(len(values)) - len(values) // 2)
    moves: Floats = np.zeros(len(values))
    roughly = fit_pieces(phases[some], values[some])(phases[some])
    whitened = Whitened.of(values[some], noise=values[some] - roughly)
    # Edges that are out of place disturb the shape, so it is fitted again once they have been put right.
    for _ in range(2):
        corners, sizes = fit_corners(whitened, phases[some])
        shape = np.zeros(len(values))
        for corner, size in zip(corners, sizes, strict=True):
            shape += size * corner(phases)
        rest = np.where(is_known, values - shape - np.mean((values - shape)[is_known]), 0)
        moves = edge_moves(shape, rest, is_known, Whitened.of(rest[some], noise=(rest - moves)[some]).taps)
        whitened = Whitened.of((values - moves)[some], noise=(rest - moves)[some])
    shape += moves
    return shape - shape.mean(), len(corners)


def _phases(frequency: float, steps: Integers) -> Floats:
    """Return the share of its cycle that has passed at each step. NumPy's remainder would take ten times as long."""
    cycles = frequency * steps
    return np.asarray(cycles - np.floor(cycles))


def _some_stretches(rows: Integers) -> Integers:
    """Return a random sample of the rows in stretches of neighbours, so that each has its past beside it."""
    stretches = np.arange(len(rows)) // _STRETCH
    chosen = np.random.default_rng(0).permutation(stretches[-1] + 1)[: _MOST_SAMPLES // _STRETCH]
    return rows[np.isin(stretches, chosen)]
