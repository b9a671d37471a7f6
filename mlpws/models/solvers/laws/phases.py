"""A hidden chain whose states are the phases of a rhythm, such as breathing or a gait, whose timing wanders.

Clusters of a noisy rhythm confuse its phases, and a free chain has to learn the same step forward for each.
Here the states lie on a ring and share their moves. Arrays are `[time, trial, ...]`, as a hidden chain reads them.
"""

import numpy as np
import scipy.fft

from mlpws.core.arrays import Floats
from mlpws.models.solvers.laws.hidden_chain import HiddenChain

_FEWEST_CYCLES = 2  # in one trial
_SHORTEST_PERIOD = 6  # steps; the band about a quicker rhythm would hold much of any white noise
_BAND = 1 / 3  # the standard deviation of the band about a rhythm's frequency, as a share of that
_LEAST_SHARE = 1 / 3  # of the variance, that lies in this band


def phases_of_rhythm(readings: Floats) -> Floats | None:
    """Return the phase of the strongest rhythm in the first feature, from 0 to 1. None if no rhythm stands out."""
    steps = len(readings)
    # Padding keeps the two ends of a trial apart.
    spectra = scipy.fft.rfft(readings[..., 0] - readings[..., 0].mean(), 2 * steps, axis=0)
    power, frequencies = np.square(np.abs(spectra)).mean(axis=1), scipy.fft.rfftfreq(2 * steps)
    peak = frequencies[power.argmax()]
    if not _FEWEST_CYCLES / steps <= peak <= 1 / _SHORTEST_PERIOD:
        return None
    band = np.exp(-np.square((frequencies - peak) / (_BAND * peak)) / 2)
    if band @ power < _LEAST_SHARE * power.sum():
        return None
    # Without its negative frequencies, a signal turns about zero once in each cycle.
    analytic = scipy.fft.ifft(spectra * band[:, None], 2 * steps, axis=0)[:steps]
    return np.asarray(np.angle(analytic) / (2 * np.pi) % 1)


def chain_of_phases(readings: Floats, phases: Floats, states: int) -> HiddenChain:
    """Return the ring whose states hold equally many of these phases."""
    ranks = phases.ravel().argsort().argsort().reshape(phases.shape)
    return HiddenChain.of_labels(readings, ranks * states // ranks.size, is_ring=True)
