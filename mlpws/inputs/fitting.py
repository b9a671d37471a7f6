"""A law for an input that nobody declared."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mlpws.arrays import Floats
from mlpws.errors import MlpwsError
from mlpws.inputs.families import companion_matrix, vector_autoregressive
from mlpws.inputs.markov import MarkovProcess
from mlpws.inputs.protocol import InputProcess, path_log_prob
from mlpws.inputs.state_space import StateSpaceProcess, spectral_radius

_ORDERS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_SAMPLES_PER_COEFFICIENT = 10
_MOST_SAMPLES = 500_000
_MOST_LEVELS = 16
_MOST_STATE_SIZE = 256

Process = TypeVar("Process", bound=InputProcess)


def few_levels(paths: Floats) -> Floats | None:
    """The values that a stimulus takes, if they are few."""
    if len(np.unique(paths.ravel()[:10_000])) > _MOST_LEVELS:
        return None
    levels = np.unique(paths)
    return levels if len(levels) <= _MOST_LEVELS else None


def fit_markov(levels: Floats, train: Floats, validation: Floats, order: int | None = None) -> MarkovProcess:
    """Independent steps (order 0) or a Markov chain (order 1), shared by all features."""
    if order not in (None, 0, 1):
        raise MlpwsError(f"The stimulus has only {len(levels)} levels, for which input.order is 0 or 1.")
    visited, size = np.searchsorted(levels, train), len(levels)
    moves = np.bincount((visited[:, :-1] * size + visited[:, 1:]).ravel(), minlength=size**2).reshape(
        size, size
    )
    visits = np.tile(np.bincount(visited.ravel(), minlength=size), (size, 1))
    # Half a count each, so that a move that training did not see stays possible.
    fits = [
        MarkovProcess(levels, (counts + 0.5) / (counts + 0.5).sum(axis=1, keepdims=True), train.shape[2])
        for counts in (visits, moves)
    ]
    return _simplest_adequate(fits, validation) if order is None else fits[order]


def fit_autoregressive(train: Floats, validation: Floats, order: int | None = None) -> StateSpaceProcess:
    """Fit a stationary AR process to `[trial, time, feature]` inputs by least squares.

    Without `order`, the validation paths choose one.
    """
    train, validation = (paths[: 1 + _MOST_SAMPLES // paths.shape[1]] for paths in (train, validation))
    mean, std = train.mean(axis=(0, 1)), train.std(axis=(0, 1))
    if not std.all():
        raise MlpwsError("The stimulus is constant over the training data, so no input process fits it.")
    orders = [p for p in (_ORDERS if order is None else [order]) if _is_affordable(p, train)]
    if not orders:
        raise MlpwsError("There is too little training data to fit the input; lower input.order or add data.")
    fits = [fit.rescaled(std, mean) for fit in _stationary_fits((train - mean) / std, orders)]
    if not fits:
        raise MlpwsError(
            "No stationary AR process fits the stimulus; remove its trend, or declare its law with input=..."
        )
    return _simplest_adequate(fits, validation)


def _simplest_adequate(fits: Sequence[Process], validation: Floats) -> Process:
    """The first fit whose validation likelihood is within a standard error of the best."""
    scores = [path_log_prob(fit, validation) for fit in fits]
    best = max(scores, key=np.sum)
    return next(
        fit
        for fit, score in zip(fits, scores, strict=True)
        if (best - score).sum() <= (best - score).std() * np.sqrt(score.size)
    )


def _is_affordable(order: int, paths: Floats) -> bool:
    trials, length, dimension = paths.shape
    size = max(order, 1) * dimension
    return trials * (length - order) >= _SAMPLES_PER_COEFFICIENT * size and (
        order < 2 or size <= _MOST_STATE_SIZE
    )


def _stationary_fits(paths: Floats, orders: list[int]) -> Iterator[StateSpaceProcess]:
    dimension = paths.shape[2]
    for order in orders:
        newest_first = sliding_window_view(paths, order + 1, axis=1)[..., ::-1].swapaxes(2, 3)
        rows = newest_first.reshape(-1, (order + 1) * dimension)
        present, past = rows[:, :dimension], rows[:, dimension:]
        weights = np.linalg.lstsq(past, present)[0]
        residuals = present - past @ weights
        covariance = residuals.T @ residuals / (len(rows) - len(weights))
        lags = np.zeros((max(order, 1), dimension, dimension))
        lags[:order] = weights.reshape(order, dimension, dimension).swapaxes(1, 2)
        # Below this innovation variance the Kalman recursion runs out of digits.
        is_random = np.linalg.eigvalsh(covariance).min() > 1e-9
        if is_random and spectral_radius(companion_matrix(lags)) < 1 - 1e-6:
            yield vector_autoregressive(lags, covariance)
