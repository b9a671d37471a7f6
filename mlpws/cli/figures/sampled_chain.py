"""The information rate between the samples of a network of two species, by an exact filter on its master equation."""

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT
from mlpws.problems.mechanisms.plan import MechanismDataset

_MARGIN = 4  # counts beyond the largest that was seen


def sampled_rates(data: MechanismDataset) -> Floats:
    """Return the rate of each test trial, in bits a second.

    The input S has to be the first species, and to depend on no other.
    """
    test = data.folds[0].test
    dt = data.dt or 1.0
    s, x = (each[..., 0].astype(int) for each in (test.s, test.x))
    shape = s.max() + _MARGIN, x.max() + _MARGIN
    step = _transitions(data, shape, dt)
    input_step = step[:, 0].sum(axis=2)  # the same from any count of X
    belief = np.eye(shape[0])[s[:, 0]]  # of each trial about the count of S, given the samples of X so far
    gains = np.zeros(s.shape)  # ln P(x_t | the input) - ln P(x_t | the earlier x)
    for t in range(1, test.length):
        belief = np.einsum("na,nab->nb", belief, step[:, x[:, t - 1], :, x[:, t]])
        given_input = step[s[:, t - 1], x[:, t - 1], s[:, t], x[:, t]] / input_step[s[:, t - 1], s[:, t]]
        gains[:, t] = np.log(given_input / belief.sum(axis=1))
        belief /= belief.sum(axis=1, keepdims=True)
    return gains[:, test.usual_rate_start :].mean(axis=1) * BITS_PER_NAT / dt


def _transitions(data: MechanismDataset, shape: tuple[int, int], dt: float) -> Floats:
    """Return the chances `[S, X, next S, next X]` of one sample after another, for counts below `shape`."""
    network = data.test_paths.links
    states = np.indices(shape).reshape(2, -1).T
    generator = np.zeros((len(states), len(states)))
    propensities = network.propensities_at(states.astype(float))
    for change, rates in zip(network.changes.astype(int), propensities.T, strict=True):
        inside = np.flatnonzero(((states + change >= 0) & (states + change < shape)).all(axis=1))
        generator[inside, np.ravel_multi_index((states[inside] + change).T, shape)] += rates[inside]
    generator -= np.diag(generator.sum(axis=1))
    return scipy.linalg.expm(generator * dt).clip(min=0).reshape(*shape, *shape)
