"""What a feed-forward network reads.

It does not see the lags one by one, which would take too many weights. It sees what a linear model makes of
them, the few lags that tell most, and smooth averages over ever longer stretches of the past.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Flags, Floats
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm
from mlpws.models.solvers.channels.terms import tents


def feature_basis(linear: LearnedChannel, strongest: Sequence[int], warmup: int) -> Floats:
    """Return the `[regressor, feature]` weights that make a network's features.

    The first features are two for each column: what the stimulus and the history add to its `linear` prediction. Then
    come any bent drives, and the averages, which are sharp at the `strongest` lags.

    After a `warmup`, no feature reads the flag of the first step. Training sees only the last remains of its traces,
    and in units of those it is a million times larger when a trial begins.
    """
    assert isinstance(linear.network, Glm)
    network = linear.network
    bent = [network.filters.weight.detach().double().numpy().T] if network.drives else []
    averages = _averages(network, strongest)
    if warmup:
        averages = averages[:, ~averages[_is_flag(network)].any(axis=0)]
    return np.hstack([_drives(network, linear.output.dimension), *bent, averages])


def _is_flag(network: Glm) -> Flags:
    """Mark the regressors that are lags or traces of the flag, which is the last signal of the context."""
    marks = np.zeros(network.firsts[-1], bool)
    for kind in (1, 3):
        end = network.firsts[kind + 1]
        marks[end - network.shapes[kind][1] : end] = True
    return marks


def _is_stimulus(network: Glm) -> Flags:
    """Mark the regressors that are lags or traces of the stimulus."""
    return np.tile([True, False], 2).repeat(np.diff(network.firsts))


def _drives(network: Glm, columns: int) -> Floats:
    """Return `[regressor, feature]` weights: what the stimulus adds to each column, and then what the history does."""
    weights = network.linear.weight[:columns].detach().double().numpy().T
    is_stimulus = _is_stimulus(network)[:, None]
    return np.hstack([weights * is_stimulus, weights * ~is_stimulus])


def _averages(network: Glm, strongest: Sequence[int]) -> Floats:
    """Return `[regressor, feature]` weights that average the lags over tents. The traces pass as they are."""
    blocks = []
    for kind, (signals, lags) in enumerate(network.shapes):
        knots = tuple(lag for lag in strongest if kind == 0 and 0 <= lag < lags)
        blocks.append(np.kron(np.eye(signals), np.eye(lags) if kind > 1 else tents(lags, knots).T))
    return np.asarray(scipy.linalg.block_diag(*blocks))
