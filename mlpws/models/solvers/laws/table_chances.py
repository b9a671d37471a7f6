"""Letting the chances of a table's paths depend on covariates of whole trials, such as the plate."""

from dataclasses import replace

import numpy as np
import scipy.optimize
import scipy.special

from mlpws.core.arrays import Floats
from mlpws.core.trials import Trials
from mlpws.models.laws.table import PathTable, trial_covariates

_PENALTY = (
    0.25  # of a slope's square: a standard deviation of a covariate is expected to change the odds by e^2
)


def with_covariates(table: PathTable, train: Trials, validation: Trials) -> PathTable:
    """Fit the table's `slopes` by logistic regression on the covariates that are constant in each trial, or driven.

    Without them, what the plate tells of the path would be credited to the response.
    """
    trials = Trials.joined([train, validation])
    z, values = trials.covariates, trial_covariates(trials)
    is_read = np.ptp(values, axis=0) > 0
    is_read[: z.shape[2]] &= (z == z[:, :1]).all(axis=(0, 1))
    if not is_read.any():
        return table
    mean, scale = values.mean(axis=0), np.where(is_read, values.std(axis=0), np.inf)
    rows = np.column_stack([np.ones(len(z)), (values - mean) / scale])
    paths = np.concatenate([train.frame_values, validation.frame_values])
    is_played = np.column_stack([(paths == each).all(axis=(1, 2)) for each in table.paths])

    def loss(flat: Floats) -> tuple[float, Floats]:
        logs = scipy.special.log_softmax(
            np.log(table.probabilities) + rows @ flat.reshape(rows.shape[1], -1), axis=1
        )
        gradient = rows.T @ (np.exp(logs) - is_played)
        return _PENALTY / 2 * flat @ flat - logs[is_played].sum(), _PENALTY * flat + gradient.ravel()

    start = np.zeros(rows.shape[1] * len(table.paths))
    weights = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x.reshape(rows.shape[1], -1)
    slopes = weights[1:] / scale[:, None]
    return replace(table, slopes=np.vstack([weights[0] - mean @ slopes, slopes]))
