"""From several models' evidence for each dose to one score, f(dose, x) = q(dose | x) / p(dose).

A model's evidence is its ln Q(x | dose), `[cell, dose]`, up to a constant for each cell. The prior is p(dose),
or for cells with covariates p(dose | z), `[cell, dose]`.
"""

import numpy as np
import scipy.optimize

from mlpws.core.arrays import Floats, Integers

_FLOOR = 1e-3  # the share of q that ignores x, so that no cell can cost more than 7 nats
_LEAST_EVIDENCE = -16.0  # ln of a likelihood ratio, beyond which no model is believed


def evidence(logits: Floats, counts: Floats) -> Floats:
    """Return ln Q(x | dose) less that of the likeliest dose, from a posterior that saw `counts` cells of each."""
    logs = logits - np.log(counts)
    return np.asarray((logs - logs.max(axis=1, keepdims=True)).clip(min=_LEAST_EVIDENCE))


def posterior(evidence: Floats, prior: Floats) -> Floats:
    """Return q(dose | x), `[cell, dose]`, by Bayes's rule."""
    chances = prior * np.exp(evidence - evidence.max(axis=1, keepdims=True))
    return np.asarray((1 - _FLOOR) * chances / chances.sum(axis=1, keepdims=True) + _FLOOR * prior)


def cell_information(evidence: Floats, dose: Integers, prior: Floats) -> Floats:
    """Return ln f of each cell's own dose. Its mean is a lower bound, since the mean of f over the prior is 1."""
    own = np.arange(len(dose)), dose
    return np.log(posterior(evidence, prior)[own] / np.broadcast_to(prior, evidence.shape)[own])


def best_powers(members: Floats, dose: Integers, prior: Floats) -> Floats:
    """Return the power of each model's Q that gives held-out cells the highest bound.

    `members` is the evidence of all the models, `[model, cell, dose]`.
    """
    stack = np.ascontiguousarray(members.mT)
    cells = np.arange(len(dose))
    own = members[:, cells, dose]
    priors = np.broadcast_to(prior, members.shape[1:]).T

    def loss(powers: Floats) -> tuple[float, Floats]:
        logs = np.tensordot(powers, stack, 1)
        chances = priors * np.exp(logs - logs.max(axis=0))
        chances /= chances.sum(axis=0)
        kept = (1 - _FLOOR) * chances[dose, cells]
        floored = kept + _FLOOR * priors[dose, cells]
        slopes = own - np.einsum("mdc,dc->mc", stack, chances)
        return -float(np.log(floored).mean()), -slopes @ (kept / floored) / len(dose)

    start = np.full(len(members), 0.7 / len(members))
    bounds = [(0, 4)] * len(members)
    found = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-4)
    return np.asarray(found.x)
