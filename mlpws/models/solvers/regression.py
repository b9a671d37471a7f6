"""Least squares on lagged signals, from their second moments.

Laws, the start of every network, forecasts, latencies, the test for feedback and Granger's baseline all lay out
`lagged` signals as columns, take their `Moments` once, and then regress any columns on any others.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mlpws.core.arrays import Floats, Integers

_ROWS_AT_ONCE = 2048  # that are copied in double precision


def lagged(values: Floats, lags: int, is_padded: bool = False) -> Floats:
    """Return a `[trial, time, lag, feature]` view of each value and those before it, the newest first.

    The first steps lack some lags. They are left out, or else padded with zeros.
    """
    values = np.pad(values, ((0, 0), (lags - 1, 0), (0, 0))) if is_padded else values
    return sliding_window_view(values, lags, axis=1)[..., ::-1].swapaxes(2, 3)


class Regression(NamedTuple):
    """A least-squares fit of some target columns on others."""

    residual: Floats  # [column, target]; takes a row to its residuals, so it holds minus the weights
    covariance: Floats  # of the residuals

    @property
    def log_noise(self) -> float:
        """The logarithm of the determinant of the residuals' covariance."""
        return float(np.linalg.slogdet(self.covariance)[1])

    def loss(self, held_out: "Moments") -> float:
        """Return minus twice the mean normal log likelihood of other rows, up to a constant."""
        errors = self.residual.T @ held_out.products @ self.residual
        return self.log_noise + float(np.trace(np.linalg.solve(self.covariance, errors)))


@dataclass(frozen=True)
class Moments:
    """The means and mean products of some columns, which are all that least squares needs of the rows."""

    products: Floats  # the mean of each column times each other
    mean: Floats
    count: int

    @classmethod
    def of(cls, *parts: Floats) -> "Moments":
        """Take the moments of `[trial, time, ...]` parts side by side, in double precision and a block at a time."""
        trials, steps = parts[0].shape[:2]
        columns = sum(math.prod(each.shape[2:]) for each in parts)
        products, sums = np.zeros((columns, columns)), np.zeros(columns)
        batch = 1 + _ROWS_AT_ONCE // steps
        for first in range(0, trials, batch):
            blocks = (each[first : first + batch] for each in parts)
            rows = np.hstack([each.reshape(len(each) * steps, -1) for each in blocks], dtype=float)
            products += rows.T @ rows
            sums += rows.sum(axis=0)
        return cls(products / (trials * steps), sums / (trials * steps), trials * steps)

    @classmethod
    def of_windows(cls, steps: int, *signals: Floats) -> "Moments":
        """Take the moments of the first `steps` windows of `[trial, time, feature]` signals, each as wide as it can be.

        It equals `of` on those windows, the oldest value first, at a cost that is only linear in their width.
        """
        count = len(signals[0]) * steps
        products = np.block([[_window_products(one, other, steps) for other in signals] for one in signals])
        sums = [sliding_window_view(each.sum(axis=0), steps, axis=0).sum(axis=2).ravel() for each in signals]
        return cls(products / count, np.concatenate(sums) / count, count)

    @property
    def centred(self) -> "Moments":
        """The moments about the mean, which give every regression a constant."""
        return Moments(self.products - np.outer(self.mean, self.mean), np.zeros_like(self.mean), self.count)

    def regression(self, targets: int, given: Integers | None = None, ridge: float = 1e-10) -> Regression:
        """Regress the first `targets` columns on the `given` ones, or on all the others.

        The `ridge` supposes that the columns are of about unit size.
        """
        given = np.arange(targets, len(self.mean)) if given is None else given
        residual = np.eye(len(self.mean), targets)
        residual[given] = -np.linalg.solve(
            self.products[np.ix_(given, given)] + ridge * np.eye(len(given)), self.products[given, :targets]
        )
        return Regression(residual, residual.T @ self.products @ residual + 1e-12 * np.eye(targets))

    def nested_gains(self, targets: int, columns: Integers | None = None) -> Floats:
        """Return the nats that each of the `columns` adds to those before it, summed over the last `targets`."""
        products = self.products if columns is None else self.products[np.ix_(columns, columns)]
        # The ridge keeps a smooth stimulus from standing in for its own distant future.
        root = np.linalg.cholesky(products + 1e-7 * np.eye(len(products)))
        left = np.square(root[-targets:])[:, ::-1].cumsum(axis=1)[:, ::-1][:, : len(products) - targets + 1]
        return np.asarray(-0.5 * np.diff(np.log(left), axis=1).sum(axis=0))


def _window_products(one: Floats, other: Floats, steps: int) -> Floats:
    """Return the summed products of every lag of one signal's windows with every lag of the other's.

    One lag later in both, a sum of products loses its first term and gains one at the end.
    """
    widths = [each.shape[1] - steps + 1 for each in (one, other)]
    sums = np.empty((widths[0], one.shape[2], widths[1], other.shape[2]))
    first, other_first = (each[:, :steps].reshape(-1, each.shape[2]) for each in (one, other))
    for lag in range(widths[1]):
        sums[0, :, lag] = first.T @ other[:, lag : lag + steps].reshape(other_first.shape)
    changes = np.tensordot(one[:, steps:], other[:, steps:], (0, 0))
    changes -= np.tensordot(one[:, : widths[0] - 1], other[:, : widths[1] - 1], (0, 0))
    for lag in range(1, widths[0]):
        sums[lag, :, 0] = one[:, lag : lag + steps].reshape(first.shape).T @ other_first
        sums[lag, :, 1:] = sums[lag - 1, :, :-1] + changes[lag - 1]
    return sums.reshape(widths[0] * one.shape[2], -1)
