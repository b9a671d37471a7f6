"""The linear baseline of a directed or conditional quantity: Granger's comparison of two regressions.

It is the true rate of a linear system with Gaussian noise, and otherwise can lie on either side.
"""

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.trials import Trials
from mlpws.models.solvers.regression import Moments, lagged
from mlpws.problems.series.checks.baseline import principal_components

_ORDERS = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64)
_MOST_REGRESSORS, _SAMPLES_A_WEIGHT, _MOST_VALUES = 320, 10, 10_000_000


def granger_rate(trials: Trials) -> float | None:
    """In bits a step: what s adds to a regression of x on its own past and the covariates. None for too few data."""
    x, z, s = (principal_components(each) for each in (trials.x, trials.covariates, trials.s))
    columns = np.concatenate([x, z, s], axis=2)
    (span, size), outputs = columns.shape[1:], x.shape[2]
    most = min(
        _MOST_REGRESSORS // size, span // 3, len(x) * span // (2 * _SAMPLES_A_WEIGHT * size), _ORDERS[-1]
    )
    if most < 1 or not (outputs and s.shape[2]):
        return None
    columns = columns[spread_indices(len(x), 2 + _MOST_VALUES // (span * size * most))]
    moments = Moments.of(lagged(columns, most + 1))

    def log_noise(order: int, used: int) -> tuple[float, float]:
        """Of x given the first `used` columns: without the bias of the fit, and by Akaike's criterion."""
        kept = np.arange((order + 1) * size).reshape(-1, size)[:, :used].ravel()[outputs:]
        fitted = moments.regression(outputs, kept).log_noise
        bias = -outputs * np.log1p(-len(kept) / moments.count)
        return fitted + bias, fitted + 2 * bias

    orders = sorted({min(each, most) for each in _ORDERS})
    without, whole = (
        min((log_noise(order, used) for order in orders), key=lambda each: each[1])[0]
        for used in (size - s.shape[2], size)
    )
    return float(0.5 * BITS_PER_NAT * (without - whole))
