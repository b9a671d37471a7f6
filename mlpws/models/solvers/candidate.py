"""A fitted law, and how to choose among several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.models.laws.protocol import InputProcess

# What a law's `log_prob` is: a probability, a density, or a density in which exact values count as narrow peaks.
Measure = Literal["mass", "density", "mixed"]


@dataclass(frozen=True, eq=False)
class Candidate:
    description: str
    process: InputProcess
    measure: Measure
    # For a law without a density: the one whose innovations it draws from a table.
    resamples: "Candidate | None" = None


def simplest_adequate(scores: Sequence[Floats], sigmas: float = 1.0, margin: float = 0.0) -> int:
    """The first whose held-out log likelihoods, one for each step, are within noise or `margin` of the best."""
    totals = np.nan_to_num([score.sum() for score in scores], nan=-np.inf, neginf=-np.inf)
    best = scores[int(totals.argmax())]
    for index in np.flatnonzero(np.isfinite(totals)).tolist():
        gap, stderr = shortfall(scores[index], best)
        # A few terrible scores make the error as large as the gap, and are no excuse.
        if gap <= max(sigmas * min(stderr, POLICY.skipping / best.size), margin):
            return int(index)
    return 0


def shortfall(scores: Floats, other: Floats) -> tuple[float, float]:
    """By how much the mean of `scores` lies under that of the `other` ones, and the standard error of that."""
    differences = other - scores
    return float(differences.mean()), float(differences.std() / np.sqrt(differences.size))
