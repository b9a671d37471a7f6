"""A hidden chain whose states count the steps since the last jump of a signal, as after a beat, a pulse or a reset.

Clusters of a noisy signal lose that count wherever the signal changes slowly, and training does not find it again.
Arrays are `[time, trial, ...]`, as a hidden chain reads them.
"""

import numpy as np
import scipy.ndimage

from mlpws.core.arrays import Floats, Integers
from mlpws.models.solvers.laws.hidden_chain import HiddenChain

_JUMP_SIZE = 6.0  # times the median size of an innovation, which for normal noise is four standard deviations
_ECHO_STEPS = 3  # after a jump, in which a linear prediction is still astray
_FEWEST_JUMPS = 20  # so that the usual ages have a mean


def ages_since_jumps(innovations: Floats, most_states: int) -> Integers | None:
    """Return the steps since the last jump, or -1 before a trial's first. None if there are too few jumps."""
    sizes = np.linalg.norm(innovations, axis=2)
    is_large = sizes > _JUMP_SIZE * np.median(sizes)
    recent = scipy.ndimage.convolve1d(
        is_large.astype(int), [0] * (_ECHO_STEPS + 1) + [1] * _ECHO_STEPS, 0, mode="constant"
    )
    is_jump = is_large & (recent == 0)
    is_jump[:_ECHO_STEPS] = False  # where the prediction has no past yet
    if is_jump.sum() < _FEWEST_JUMPS:
        return None
    steps = np.arange(len(sizes))[:, None]
    last = np.maximum.accumulate(np.where(is_jump, steps, -1))
    ages = np.where(last < 0, -1, steps - last)
    return np.asarray(ages.clip(max=min(int(np.quantile(ages[ages >= 0], 0.99)), most_states - 1)))


def chain_of_ages(readings: Floats, ages: Integers) -> HiddenChain:
    """Return the chain whose states are these ages. Steps of unknown age are left out."""
    is_known = (ages >= 0).T
    return HiddenChain.of_labels(readings.swapaxes(0, 1)[is_known][:, None], ages.T[is_known][:, None])
