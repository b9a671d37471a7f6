"""The capacity over a few doses: the distribution by Blahut and Arimoto's iteration, and its bound on other cells."""

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.problems.doses.blending import cell_information, posterior

_MOST_ROUNDS = 200  # of the iteration
_TOLERANCE = 1e-6  # nats; a round that gains less ends it


def best_distribution(evidence: Floats, dose: Integers) -> Floats:
    """Return the distribution of the doses under which these cells convey the most.

    Each round multiplies a dose's probability by e to the power of the information that its cells carry.
    """
    counts = np.bincount(dose, minlength=evidence.shape[1])
    prior = np.full(len(counts), 1 / len(counts))
    reached = -np.inf
    for _ in range(_MOST_ROUNDS):
        gains = np.bincount(dose, cell_information(evidence, dose, prior), len(counts)) / counts.clip(min=1)
        if prior @ gains < reached + _TOLERANCE:
            break
        reached = prior @ gains
        prior = prior * np.exp(gains)
        prior /= prior.sum()
    return prior


def weighted_information(evidence: Floats, dose: Integers, priors: Floats) -> tuple[Floats, Floats]:
    """Return values whose mean bounds the information at a distribution of the doses, and that distribution.

    `priors` is `[cell, dose]`: what was chosen for each cell without it. Each fold bounds the information at its own
    choice, with its cells weighted to follow that, and no distribution gives more than the capacity.
    """
    own = np.arange(len(dose)), dose
    weights = priors[own] / np.bincount(dose)[dose]
    weights /= weights.sum()
    scores = np.log(posterior(evidence, priors)[own] / priors[own])
    mean = weights @ scores
    return mean + len(dose) * weights * (scores - mean), np.bincount(dose, weights).astype(float)


def told_apart(evidence: Floats, dose: Integers, chances: Floats) -> Floats:
    """Return how often a cell is assigned rightly between two equally likely doses, `[dose, dose]`. Chance is 0.5.

    Cells are weighted by the `chances` that their covariates give the two doses, so that those tell nothing.
    """
    cells = np.arange(len(dose))
    own = evidence[cells, dose][:, None]
    wins = (own > evidence) + 0.5 * (own == evidence)
    chances = np.broadcast_to(chances, evidence.shape)
    weights = chances / (chances + chances[cells, dose][:, None])
    members = np.eye(evidence.shape[1])[dose].T
    totals = members @ weights
    rates = np.divide(members @ (wins * weights), totals, out=np.full_like(totals, 0.5), where=totals > 0)
    return np.asarray((rates + rates.T) / 2)
