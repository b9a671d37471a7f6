"""Comparing models by their log likelihoods of the same held-out steps."""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY


def simplest_adequate(scores: Sequence[Floats], sigmas: float = 1.0, margin: float = 0.0) -> int:
    """Return the index of the first model that is about as good as the best, so list the simplest first.

    Each has a held-out log likelihood for each step. Its mean may lie under the best's by `sigmas` standard errors,
    or by `margin` nats a step.
    """
    totals = np.nan_to_num([score.sum() for score in scores], nan=-np.inf, neginf=-np.inf)
    best = scores[int(totals.argmax())]
    # A few terrible scores make the error as large as the gap, and are no excuse.
    is_near = totals >= totals.max() - max(sigmas * POLICY.skipping, margin * best.size)
    for index in np.flatnonzero(np.isfinite(totals) & is_near).tolist():
        gap, stderr = shortfall(scores[index], best)
        if gap <= max(sigmas * stderr, margin):
            return int(index)
    return 0


def shortfall(scores: Floats, other: Floats) -> tuple[float, float]:
    """Return by how much the mean of `scores` lies under that of the `other` ones, and its standard error."""
    differences = other - scores
    return float(differences.mean()), float(differences.std() / np.sqrt(differences.size))
