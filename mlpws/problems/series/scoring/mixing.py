"""Mixing marginals. Each is given by its score ln Q - ln Z, so the best predictor of a response has the lowest."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats
from mlpws.core.policy import POLICY

_ROUNDS = 50  # of expectation maximisation
# Nats that a term has to gain on all the validation data. One weight that is fitted by chance gains half as much.
_LEAST_GAIN = 1.0
# Validation trials that each term is credited with beforehand, so that none is ruled out by a few of them.
_PRIOR_TRIALS = 0.25


def mixed(scores: Floats, weights: Floats) -> Floats:
    """Return the score against the weighted sum of the marginals. The terms lie along the first axis of both."""
    with np.errstate(divide="ignore"):
        return np.asarray(-scipy.special.logsumexp(np.log(weights) - scores, axis=0))


def with_floor(scores: Floats) -> Floats:
    """Limit what a further marginal can cost a whole trial. The law's term comes first, and stays as it is.

    A marginal R that predicts a response e^14 times better than the channel Q shows that Q has failed there, and says
    nothing of the law. The floor scores the channel Q + R / e^14 instead, which is as well normalised as Q.
    """
    return np.concatenate([scores[:1], scores[1:].clip(min=-POLICY.skipping)])


def mixing_weights(scores: Floats) -> Floats:
    """Return the weights that predict best, from `[term, trial]` scores.

    The first term always stays. Any other gets no weight unless it gains clearly.
    """
    is_used: Flags = np.asarray(np.isfinite(scores).all(axis=1))
    is_used[0] = True
    scores = with_floor(np.nan_to_num(scores))

    def total(is_used: Flags) -> float:
        return float(mixed(scores, _fitted(scores, is_used)[:, None]).sum())

    for term in range(len(scores) - 1, 0, -1):
        without = is_used & (np.arange(len(scores)) != term)
        if is_used[term] and total(without) - total(is_used) < _LEAST_GAIN:
            is_used = without
    return _fitted(scores, is_used)


def _fitted(scores: Floats, is_used: Flags) -> Floats:
    """Return the likeliest weights of the terms that are used, by expectation maximisation."""
    weights = is_used / is_used.sum()
    likelihoods = np.exp(scores[is_used].min(axis=0) - scores[is_used])
    for _ in range(_ROUNDS):
        shares = weights[is_used, None] * likelihoods
        counts = (shares / shares.sum(axis=0)).sum(axis=1) + _PRIOR_TRIALS
        weights[is_used] = counts / counts.sum()
    return np.asarray(weights)
