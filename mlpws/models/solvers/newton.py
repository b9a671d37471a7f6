"""Penalised regression on lagged signals by Newton's method, with the penalty chosen from the data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats, gram
from mlpws.runtime.abandoning import stop_if_abandoned

# Of a penalty, relative to the loss's curvature in one weight.
_STRENGTHS = 10.0 ** np.arange(-9, 3)
_FIRST_STRENGTH = 1e-4
_HOPELESS = 10.0  # nats lost by weakening a penalty, after which no weaker one is tried
_MOST_STEPS = 20
_SETTLED = 1e-5  # nats a sample

OfPrediction = Callable[[Floats, Floats], Floats]  # from `[sample, output]` predictions and targets


@dataclass(frozen=True)
class Loss:
    """Convex in the prediction. All outputs share one curvature, and so one Hessian."""

    value: OfPrediction
    slope: OfPrediction
    curvature: Callable[[Floats], Floats] | float


@dataclass(frozen=True)
class Samples:
    design: Floats  # [sample, regressor]; the last regressor is the constant
    targets: Floats  # [sample, output]
    importance: Floats | float = 1.0  # [sample, 1]

    def predictions(self, weights: Floats) -> Floats:
        return (self.design @ weights.astype(self.design.dtype)).astype(float)

    def mean_loss(self, loss: Loss, weights: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            total = (self.importance * loss.value(self.predictions(weights), self.targets)).sum()
        return float(total / len(self.design)) if np.isfinite(total) else np.inf


@dataclass(frozen=True)
class Filters:
    """Regressors that are the lags of some signals. They share a penalty."""

    columns: slice
    shapes: Sequence[Floats]  # of the penalty's matrix, to choose from

    @classmethod
    def of(cls, first: int, signals: int, lags: int) -> "Filters":
        """A plain ridge, one that expects the weights to fade with the lag, and one that expects them smooth."""
        age, bends = np.arange(lags, 0, -1.0), np.diff(np.eye(lags), 2, axis=0)
        shapes = [np.eye(lags), np.diag(age**2 / lags)][:lags]
        shapes += [bends.T * age[1:-1] ** 2 @ bends + shapes[1] / lags] if lags > 2 else []
        return cls(slice(first, first + signals * lags), [np.kron(np.eye(signals), each) for each in shapes])


class Regression:
    def __init__(self, loss: Loss, train: Samples, validation: Samples, filters: Sequence[Filters]) -> None:
        self._loss, self._train, self._validation, self._filters = loss, train, validation, filters
        self._penalty = np.zeros((train.design.shape[1],) * 2)

    def steps(self, weights: Floats) -> Iterator[Floats]:
        """The `[regressor, output]` weights after each step, from these. The last are the solution."""
        hessian, gradient = self._derivatives(weights)
        unit = hessian[-1, -1]
        for block in self._filters:
            self._penalty[block.columns, block.columns] = _FIRST_STRENGTH * unit * block.shapes[0]
        for is_chosen in (False, True):
            if is_chosen:
                self._choose_penalty(hessian, hessian @ weights - gradient, unit)
            for _ in range(_MOST_STEPS):
                stop_if_abandoned()
                weights, gain = self._step(weights, hessian, gradient)
                yield weights
                if gain < _SETTLED:
                    break
                hessian, gradient = self._derivatives(weights)
            if not is_chosen:
                hessian, gradient = self._derivatives(weights)

    @property
    def share_fitted(self) -> float:
        """For least squares: the effective number of weights, over the number of samples."""
        return float(np.trace(_solve(self._gram + self._penalty, self._gram))) / len(self._train.design)

    @cached_property
    def _gram(self) -> Floats:
        return gram(self._train.design, self._train.importance) / len(self._train.design)

    def _derivatives(self, weights: Floats) -> tuple[Floats, Floats]:
        train, curvature = self._train, self._loss.curvature
        predictions = train.predictions(weights)
        slopes = train.importance * self._loss.slope(predictions, train.targets)
        gradient = (
            np.einsum("sr,so->ro", train.design, slopes) if slopes.shape[1] == 1 else train.design.T @ slopes
        )
        if callable(curvature):
            return gram(train.design, curvature(predictions)) / len(slopes), gradient / len(slopes)
        return curvature * self._gram, gradient / len(slopes)

    def _step(self, weights: Floats, hessian: Floats, gradient: Floats) -> tuple[Floats, float]:
        """Halved until it lowers the penalised loss. Returns by how much."""

        def objective(weights: Floats) -> float:
            return self._train.mean_loss(self._loss, weights) + 0.5 * float(
                (weights * (self._penalty @ weights)).sum()
            )

        before, step = objective(weights), _solve(hessian + self._penalty, gradient + self._penalty @ weights)
        for size in 0.5 ** np.arange(30):
            if (after := objective(weights - size * step)) <= before:
                return weights - size * step, before - after
        return weights, 0.0

    def _choose_penalty(self, hessian: Floats, pull: Floats, unit: float) -> None:
        """Block by block. Near its minimum the loss is quadratic, so one solve tries a penalty.

        A few validation samples choose erratically, so the training samples vote too: by their marginal
        likelihood, with the penalty as the prior.
        """
        counts = len(self._train.design), len(self._validation.design)

        def loss_with(block: Filters, matrix: Floats, log_determinant: float) -> float:
            stop_if_abandoned()
            self._penalty[block.columns, block.columns] = matrix
            try:
                root = scipy.linalg.cho_factor(hessian + self._penalty, check_finite=False)
            except np.linalg.LinAlgError:
                return np.inf
            weights = scipy.linalg.cho_solve(root, pull, check_finite=False)
            complexity = np.log(root[0].diagonal()).sum() - 0.5 * log_determinant
            training = pull.shape[1] * complexity - 0.5 * counts[0] * (weights * pull).sum()
            return float(training + counts[1] * self._validation.mean_loss(self._loss, weights))

        for block in [*self._filters, *self._filters[:1]]:
            best, least = block.shapes[0], np.inf
            for shape in block.shapes:
                log_determinant, losses = np.linalg.slogdet(shape)[1], []
                for strength in unit * _STRENGTHS[::-1]:
                    losses.append(
                        loss_with(block, strength * shape, log_determinant + len(shape) * np.log(strength))
                    )
                    if losses[-1] < least:
                        best, least = strength * shape, losses[-1]
                    if losses[-1] > min(losses) + _HOPELESS:
                        break
            self._penalty[block.columns, block.columns] = best


def _solve(matrix: Floats, right: Floats) -> Floats:
    try:
        return scipy.linalg.cho_solve(
            scipy.linalg.cho_factor(matrix, check_finite=False), right, check_finite=False
        )
    except np.linalg.LinAlgError:  # as when a cell never fires, and no sample has any curvature
        return np.linalg.lstsq(matrix, right)[0]
