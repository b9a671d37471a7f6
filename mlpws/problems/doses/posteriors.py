"""Two ways to learn the chance of each dose, q(dose | x): a classifier, and a channel with Bayes's rule.

Both are fitted to the components `u`, `[cell, component]`, of cells whose `dose` is known.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize
import scipy.special

from mlpws.core.arrays import Floats, Integers

# From `[cell, component]` to ln q(dose | x), `[cell, dose]`, up to a constant for each cell.
Posterior = Callable[[Floats], Floats]
_FREEDOM = 8.0  # of Student's t, so that an odd cell neither bends a fit nor is judged with certainty
_EM_STEPS = 15  # of expectation and maximisation, for a mixture
_DESCENT_STEPS = 120  # at most, for a classifier


def classifier(
    u: Floats, dose: Integers, counts: Floats, hidden: int, penalty: float, rng: np.random.Generator
) -> Posterior:
    """Fit a multinomial logistic regression on the components, and on a layer of `hidden` units beside them."""
    # Halfway to equal sizes: small components are noisier, and so are penalised more.
    scale = np.sqrt(u.std(axis=0).clip(min=1e-3))
    inputs = u.shape[1] + 1
    doses = len(counts)
    prior = np.log(counts)[:, None].astype(np.float32)

    def design(values: Floats) -> Floats:
        return np.vstack([(values / scale).T, np.ones(len(values))]).astype(np.float32)

    def forward(weights: Floats, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the logits, the features that the last layer reads, and that layer's weights."""
        first, last = np.split(weights.astype(np.float32), [hidden * inputs])
        features = np.vstack([rows, np.tanh(first.reshape(hidden, inputs) @ rows)])
        return last.reshape(doses, -1) @ features + prior, features, last.reshape(doses, -1)

    rows = design(u)
    own = dose, np.arange(len(u))

    def loss(weights: Floats) -> tuple[float, Floats]:
        logits, features, last = forward(weights, rows)
        logits -= logits.max(axis=0)
        errors = np.exp(logits.clip(min=-30))
        totals = errors.sum(axis=0)
        value = (np.log(totals) - logits[own]).sum(dtype=float) + 0.5 * penalty * weights @ weights
        errors /= totals
        errors[own] -= 1
        inner = (last[:, inputs:].T @ errors) * (1 - np.square(features[inputs:]))
        gradient = np.r_[(inner @ rows.T).ravel(), (errors @ features.T).ravel()] + penalty * weights
        return value / len(u), gradient / len(u)

    start = np.r_[
        rng.normal(size=hidden * inputs) * 1.5 / np.sqrt(inputs), np.zeros(doses * (inputs + hidden))
    ]
    options = {"maxiter": _DESCENT_STEPS, "ftol": 1e-6}
    weights = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    return lambda values: forward(weights, design(values))[0].T.astype(float)


def mixture_channel(u: Floats, dose: Integers, counts: Floats, parts: int, pooling: float) -> Posterior:
    """Fit Q(x | dose) as a mixture of Student's t, whose covariances borrow `pooling` cells' worth from their mean."""
    size = u.shape[1]
    cells = [u[dose == each] for each in range(len(counts))]
    # Both `[part, cell]`, for each dose: how far a cell belongs to a part, and its weight, which is low in the tails.
    shares = [_first_parts(each, parts) for each in cells]
    tail_weights = [np.ones_like(each) for each in shares]
    floor = np.diag(1e-4 * u.var(axis=0) + 1e-10)

    def densities(values: Floats, index: int) -> tuple[Floats, Floats]:
        """Return ln of each part's weighted density under one dose, and the squared distances, both `[part, cell]`."""
        distances = np.square((values - means[index][:, None]) @ whiteners[index]).sum(axis=2)
        tails = 0.5 * (_FREEDOM + size) * np.log1p(distances / _FREEDOM)
        return log_peaks[index][:, None] - tails, distances

    for _ in range(_EM_STEPS if parts > 1 else 3):
        weights = [share * tail_weight for share, tail_weight in zip(shares, tail_weights, strict=True)]
        masses = np.array([each.sum(axis=1) for each in shares]) + 1e-3
        means = np.array(
            [w @ own / (w.sum(axis=1)[:, None] + 1e-9) for w, own in zip(weights, cells, strict=True)]
        )
        centred = [own - mean[:, None] for own, mean in zip(cells, means, strict=True)]
        scatters = np.array([(c * w[..., None]).mT @ c for c, w in zip(centred, weights, strict=True)])
        pooled = scatters.sum(axis=(0, 1)) / len(u)
        roots = np.linalg.cholesky(
            (scatters + pooling * pooled) / (masses + pooling)[..., None, None] + floor
        )
        whiteners = np.linalg.inv(roots).mT
        log_peaks = np.log(masses) - np.log(roots.diagonal(axis1=2, axis2=3)).sum(axis=2)
        for index, own in enumerate(cells):
            logs, distances = densities(own, index)
            shares[index] = scipy.special.softmax(logs, 0)
            tail_weights[index] = (_FREEDOM + size) / (_FREEDOM + distances)
    return lambda values: (
        np.array([np.logaddexp.reduce(densities(values, k)[0]) for k in range(len(cells))]).T
    )


def _first_parts(u: Floats, parts: int) -> Floats:
    """Return the first assignment of cells to the parts of a mixture, `[part, cell]`.

    Each part gets an equal share of the cells, cut along the direction in which they differ most.
    """
    centred = u - u.sum(axis=0) / max(len(u), 1)
    ranks = (centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]).argsort().argsort()
    return (ranks * parts // max(len(u), 1) == np.arange(parts)[:, None]).astype(float)
