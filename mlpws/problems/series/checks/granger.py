"""The linear baseline of a directed or conditional quantity: Granger's comparison of two regressions.

It is the true rate of a linear system with Gaussian noise, and otherwise can lie on either side.
"""

import numpy as np

from mlpws.core.arrays import Floats, spread_indices
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.solvers.regression import Moments, lagged
from mlpws.problems.series.checks.baseline import principal_components

_ORDERS = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64)  # the numbers of lags that are tried
_SAMPLES_A_WEIGHT = 20  # the fewest that a regression needs
_MOST_VALUES = 10_000_000  # in the table of regressors; of more trials, only some are taken


def granger_rate(trials: Trials) -> float | None:
    """Return the bits a step that s adds to a regression of x on its own past and the covariates.

    Both regressions read driven covariates as far ahead as the estimate does, and each has the order that Akaike's
    criterion prefers. Returns None for too few data.
    """
    x, z, s = (principal_components(each) for each in (trials.x, trials.covariates, trials.s))
    columns = np.concatenate([x, z, s], axis=2)
    _, span, size = columns.shape
    outputs = x.shape[2]
    most = min(POLICY.columns // size, span // 3, len(x) * span // (_SAMPLES_A_WEIGHT * size), _ORDERS[-1])
    if most < 1 or not (outputs and s.shape[2]):
        return None
    rows = spread_indices(len(x), 2 + _MOST_VALUES // (span * size * most))
    coming = _coming_covariates(trials, min(POLICY.columns, len(x) * span // _SAMPLES_A_WEIGHT))
    moments = Moments.of(lagged(columns[rows], most + 1), coming[rows, most:])
    ahead = np.arange((most + 1) * size, len(moments.mean))

    orders = sorted({min(each, most) for each in _ORDERS})

    def log_noise(used: int) -> float:
        """Return the log of the noise in x, given the first `used` columns and without the bias of the fit."""
        fits = []
        for order in orders:
            # The regressors are those columns at every lag, but for the present x.
            kept = np.arange((order + 1) * size).reshape(-1, size)[:, :used].ravel()[outputs:]
            kept = np.r_[kept, ahead]
            fitted = moments.regression(outputs, kept).log_noise
            bias = -outputs * np.log1p(-len(kept) / moments.count)
            fits.append((fitted + 2 * bias, fitted + bias))  # Akaike's criterion, and the unbiased value
        return float(min(fits)[1])

    return 0.5 * BITS_PER_NAT * (log_noise(size - s.shape[2]) - log_noise(size))


def _coming_covariates(trials: Trials, most_values: int) -> Floats:
    """Return the covariates after each step that are read ahead, if any, as `[trial, time, step, column]`."""
    span = trials.s.shape[1]
    whole = principal_components(trials.whole_covariates)
    steps = min(whole.shape[1] - span, most_values // max(whole.shape[2], 1))
    return lagged(whole[:, : span + steps], steps + 1)[:, :, :-1]
