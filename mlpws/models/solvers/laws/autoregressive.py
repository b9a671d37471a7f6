"""Autoregressive (AR) laws, in which each value is normal about a linear function of those before it."""

from collections.abc import Iterator

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.laws.families import companion_matrix, vector_autoregressive
from mlpws.models.laws.lattice import burg, from_reflections
from mlpws.models.laws.protocol import path_log_prob
from mlpws.models.laws.state_space import StateSpaceProcess, spectral_radius
from mlpws.models.solvers.comparison import simplest_adequate
from mlpws.models.solvers.regression import Moments, lagged

_ORDERS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # that are tried
_SAMPLES_PER_COEFFICIENT = 10  # at least
_MOST_STATE_SIZE = 256  # past values that each particle of the filter has to carry
_NEGLIGIBLE = 1e-3  # nats a step, which a higher order has to gain


def fit_autoregressive(train: Floats, validation: Floats, order: int | None = None) -> StateSpaceProcess:
    """Fit a stationary process to `[trial, time, feature]` inputs. Without `order`, the validation paths choose one."""
    mean, std = train.mean(axis=(0, 1)), train.std(axis=(0, 1))
    if not std.all():
        raise MlpwsError("The stimulus is constant over the training data, so no input process fits it.")
    orders = [p for p in (_ORDERS if order is None else [order]) if _is_affordable(p, train)]
    if not orders:
        raise MlpwsError(
            f"There is too little training data to fit the input; lower {Option('input.order')} or add data."
        )
    train, validation = ((each - mean) / std for each in (train, validation))
    if train.shape[2] == 1:
        return _one_feature(train[..., 0], validation[..., 0], orders).rescaled(std, mean)
    fits = list(_stationary_fits(train, validation, orders))
    if not fits:
        raise MlpwsError(
            "No stationary AR process fits the stimulus; "
            f"remove its trend, or declare its law with {Option('input', ...)}"
        )
    return fits[simplest_adequate([path_log_prob(fit, validation) for fit in fits])].rescaled(std, mean)


def order_of(process: StateSpaceProcess) -> int:
    """Return the number of lags of an AR process, which is 0 for white noise."""
    return len(process.transition) // process.dimension if process.transition.any() else 0


def _is_affordable(order: int, paths: Floats) -> bool:
    trials, length, dimension = paths.shape
    size = max(order, 1) * dimension
    has_samples = trials * (length - order) >= _SAMPLES_PER_COEFFICIENT * size
    return order == 0 or (has_samples and (order < 2 or size <= _MOST_STATE_SIZE))


def _one_feature(train: Floats, validation: Floats, orders: list[int]) -> StateSpaceProcess:
    """Fit a single feature by Burg's method, which gives every order in one pass and is always stationary."""
    reflections = []
    variance = 1.0
    score = -0.5 * validation**2
    scores = {0: score.copy()}
    for order, (reflection, errors) in enumerate(burg(train, validation, orders[-1]), 1):
        reflections.append(reflection)
        variance *= 1 - reflection**2
        score[:, order:] = -0.5 * (errors**2 / variance + np.log(variance))
        if order in orders:
            scores[order] = score.copy()
    order = orders[simplest_adequate([scores[each] for each in orders], margin=_NEGLIGIBLE)]
    return from_reflections(np.array(reflections[:order]), 1.0)


def _stationary_fits(paths: Floats, validation: Floats, orders: list[int]) -> Iterator[StateSpaceProcess]:
    """Yield ever better least-squares fits, until two orders in a row have predicted the validation paths no better."""
    dimension = paths.shape[2]
    best, failures = np.inf, 0
    for order in orders:
        moments, held_out = (Moments.of(lagged(each, order + 1)) for each in (paths, validation))
        fit = moments.regression(dimension, ridge=1e-12)
        fit = fit._replace(covariance=fit.covariance * moments.count / (moments.count - order * dimension))
        lags = np.zeros((max(order, 1), dimension, dimension))
        lags[:order] = -fit.residual[dimension:].reshape(order, dimension, dimension).swapaxes(1, 2)
        loss = fit.loss(held_out)
        failures = 0 if loss < best else failures + 1
        best = min(best, loss)
        if not failures and spectral_radius(companion_matrix(lags)) < 1 - 1e-6:
            yield vector_autoregressive(lags, fit.covariance)
        if failures == 2:
            return
