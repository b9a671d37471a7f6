"""The information of the normal distribution that has the trials' covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from mlpws.core.arrays import Floats, standardised
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.io.context import Context
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.scores import Scores
from mlpws.settings.run import Method
from mlpws.training.fitting import Trainable

# The share of its standard deviation that the earlier values must leave of a value, or it follows from them.
_LEAST_PIVOT = 1e-6


class Prepared(NamedTuple):
    untrained: Sequence[Trainable] = ()


def prepare(data: Dataset, method: Method, context: Context) -> Prepared:
    """There is no model to train."""
    return Prepared()


def fit(data: Dataset, method: Method, prepared: Prepared, context: Context) -> None:
    """There is nothing to learn: the covariance is that of the test trials themselves."""


def score(data: Dataset, method: Method, fitted: None, context: Context) -> Scores:
    """Return each test trial's information under the normal law, with a warning if its bias exceeds its error."""
    test = data.test
    s, x = test.s[:, test.warmup :], test.x[:, test.warmup :]
    information = pointwise_information(s, x)
    bias = sampling_bias(s, x, information.mean(axis=0))
    mi, stderr = map(float, mean_and_stderr(information[:, -1], test.groups))
    finding = Finding(
        "sampling_bias",
        f"About {bias[-1]:.3g} of these {mi:.3g} nats are bias, because {len(s)} trials are too few to measure the "
        "covariance of all their steps",
        "raise n_test or lower length",
        {"bias": float(bias[-1]), "trials": len(s)},
    )
    return Scores(information, "none", [finding] if bias[-1] > stderr else [], columns={"bias": bias})


def pointwise_information(s: Floats, x: Floats) -> Floats:
    """Return ln P(s, x) / P(s) P(x) of each trial and length, under the normal laws fitted to these same trials.

    Its mean over trials is half of ln(det C_s det C_x / det C_sx).
    """
    count = len(s)
    variables = s.shape[1] * (s.shape[2] + x.shape[2])
    if count <= variables:
        raise MlpwsError(
            f"The covariance of {variables} variables is singular with only {count} trials; "
            "raise n_test or lower length."
        )
    return _log_density(np.concatenate([s, x], axis=2)) - _log_density(s) - _log_density(x)


def sampling_bias(s: Floats, x: Floats, estimate: Floats) -> Floats:
    """Return for each length how far the `estimate` exceeds its limit for many trials.

    Normal theory gives the way that the bias grows as trials get fewer. Its size, which heavy tails raise,
    is measured by halving the trials, where there are enough.
    """
    count, length, inputs = s.shape
    outputs = x.shape[2]

    def normal_bias(trials: int) -> Floats:
        terms = np.cumsum(scipy.special.digamma((trials - np.arange(1, length * (inputs + outputs) + 1)) / 2))
        of_s, of_x, joint = (terms[size - 1 :: size][:length] for size in (inputs, outputs, inputs + outputs))
        return (of_s + of_x - joint) / 2

    half = count // 2
    try:
        halves = [pointwise_information(s[part], x[part]) for part in (slice(half), slice(half, 2 * half))]
    except MlpwsError:
        return normal_bias(count)
    measured = (np.mean(halves, axis=(0, 1)) - estimate) / (normal_bias(half) - normal_bias(count))
    return measured.clip(min=0) * normal_bias(count)


def _log_density(values: Floats) -> Floats:
    """Return the log density of the first 1, 2, ... steps, up to constants that cancel in the information."""
    flat = standardised(values.reshape(len(values), -1))
    root, failed = scipy.linalg.lapack.dpotrf(flat.T @ flat / len(flat), lower=True)
    if failed or np.diag(root).min() < _LEAST_PIVOT:
        raise MlpwsError(
            "The covariance is singular, because some values are constant or follow from others, as in a held "
            "stimulus or a bin without spikes; use wider bins, or another estimator."
        )
    noise = scipy.linalg.solve_triangular(root, flat.T, lower=True).T
    return -(0.5 * noise**2 + np.log(np.diag(root))).reshape(values.shape).sum(axis=2).cumsum(axis=1)
