"""Mixing marginals. Each is given by its score ln Q - ln Z, so the best predictor of a response has the lowest."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats

_ROUNDS = 50  # of expectation maximisation
# Nats that a term has to gain on all the validation data. One weight that is fitted by chance gains half as much.
_LEAST_GAIN = 1.0
# Validation trials that each term is credited with beforehand, so that none is ruled out by a few of them.
_PRIOR_TRIALS = 0.25


def mixed(scores: Floats, weights: Floats) -> Floats:
    """The score against the weighted sum of the marginals. The terms lie along the first axis of both."""
    with np.errstate(divide="ignore"):
        return np.asarray(-scipy.special.logsumexp(np.log(weights) - scores, axis=0))


def mixing_weights(scores: Floats) -> Floats:
    """Return the weights that predict best, from `[term, trial]` scores.

    The first term always stays. Any other gets no weight unless it gains clearly.
    """
    is_used: Flags = np.asarray(np.isfinite(scores).all(axis=1))
    is_used[0] = True
    scores = np.nan_to_num(scores)

    def total(is_used: Flags) -> float:
        return float(mixed(scores, _fitted(scores, is_used)[:, None]).sum())

    for term in range(len(scores) - 1, 0, -1):
        without = is_used & (np.arange(len(scores)) != term)
        if is_used[term] and total(without) - total(is_used) < _LEAST_GAIN:
            is_used = without
    return _fitted(scores, is_used)


def _fitted(scores: Floats, is_used: Flags) -> Floats:
    """The likeliest weights of the terms that are used, by expectation maximisation."""
    weights = is_used / is_used.sum()
    likelihoods = np.exp(scores[is_used].min(axis=0) - scores[is_used])
    for _ in range(_ROUNDS):
        shares = weights[is_used, None] * likelihoods
        counts = (shares / shares.sum(axis=0)).sum(axis=1) + _PRIOR_TRIALS
        weights[is_used] = counts / counts.sum()
    return np.asarray(weights)
