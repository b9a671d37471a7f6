"""What a feed-forward network reads, and which of that bears on which column of the response.

It does not see the lags one by one, which would take too many weights. It sees what a linear model makes of
them, the few lags that tell most, and smooth averages over ever longer stretches of the past.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Flags, Floats, standardised
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm
from mlpws.models.solvers.channels.terms import tents

_MOST_DESIGN_VALUES = 8_000_000  # of the regressors on which the features are tested


def feature_basis(linear: LearnedChannel, strongest: Sequence[int]) -> Floats:
    """Return the `[regressor, feature]` weights that make a network's features.

    The first features are two for each column: what the stimulus and the history add to its `linear` prediction. Then
    come any bent drives, and the averages, which are sharp at the `strongest` lags.
    """
    assert isinstance(linear.network, Glm)
    network = linear.network
    bent = [network.filters.weight.detach().double().numpy().T] if network.drives else []
    return np.hstack([_drives(network, linear.output.dimension), *bent, _averages(network, strongest)])


def relevant_features(linear: LearnedChannel, train: Trials, strongest: Sequence[int]) -> Flags:
    """Mark the `[feature, column]` features that foretell a column's mean or spread, or change the stimulus's effect.

    A column that no feature of the stimulus bears on gets at most the drive of the past responses.
    """
    network, size = linear.network, linear.output.dimension
    assert isinstance(network, Glm)
    design, values = linear.design(train, _MOST_DESIGN_VALUES)
    basis = feature_basis(linear, strongest)
    features = standardised(design[:, :-1] @ basis.astype(np.float32)).clip(-4, 4)
    signs = [features, standardised(np.abs(features))]
    relevant = np.zeros((basis.shape[1], size), bool)
    is_stimulus = basis[_is_stimulus(network)].any(axis=0)
    limit = POLICY.sigmas_among(max(len(relevant) // 3, 1))
    for column, target in enumerate(standardised(values).T):
        drive, past = features[:, column], features[:, size + column]
        unforeseen, noise = (_residual(target, np.column_stack(known)) for known in ([past], [past, drive]))
        tests = standardised(np.column_stack([target, unforeseen, np.abs(noise), noise * drive, noise])).clip(
            -5, 5
        )
        sigmas = [
            np.abs(each.T @ tests) / np.sqrt(np.square(each).T @ np.square(tests) + 1) for each in signs
        ]
        is_telling = np.max(sigmas, axis=0) > limit
        # The stimulus may echo the response's own past, so it is judged on what that past leaves open.
        is_telling[is_stimulus, 0] = False
        relevant[2 * size :, column] = is_telling[2 * size :].any(axis=1)
    is_driven, has_memory = (relevant[rows].any(axis=0) for rows in (is_stimulus, ~is_stimulus))
    relevant &= is_driven
    relevant[: 2 * size] = np.vstack([np.diag(is_driven), np.diag(has_memory)])
    return relevant


def _residual(target: Floats, regressors: Floats) -> Floats:
    return np.asarray(target - regressors @ np.linalg.lstsq(regressors, target)[0])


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
