"""Score tests: whether columns that a model lacks would improve it, found without fitting them.

*Evidence* is minus the logarithm of a p-value, in nats. The variance of a score is taken as one third of what the
rows show and two thirds of what the model expects. With that blend a sum of scores stays nearly normal far into its
tails, where either variance alone is too hopeful for rare events: one for an excess of them, the other for a lack.
"""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.special

from mlpws.core.arrays import Floats
from mlpws.problems.connectivity.fitting.regression import Model, design_of, root_of
from mlpws.problems.connectivity.fitting.terms import AnyTerm

_ROUNDING = 1e-5  # of the largest eigenvalue, below which another is lost in single precision
# The share of a column's variance, with less of which left over it is in the model already.
_NEGLIGIBLE = 1e-7


def evidence_of(chi_squares: Floats | float, degrees: Floats | int) -> Floats:
    """Return minus the logarithm of the tail of a chi-squared distribution, also where that tail would underflow."""
    half, shape = np.asarray(chi_squares, float) / 2, np.maximum(degrees, 1) / 2
    tail = scipy.special.gammaincc(shape, half)
    far = half - (shape - 1) * np.log(half.clip(min=1)) + scipy.special.gammaln(shape)
    return np.where(tail > 1e-300, -np.log(tail.clip(min=1e-300)), far)


class ScoreTests:
    """The tests of columns for one parameter of a model.

    Columns and scores are kept in units of the rows' information, in which the design is made orthonormal.
    """

    def __init__(self, model: Model, parameter: int, inflation: float) -> None:
        """`inflation` is the factor by which the scores are known to vary more than those of independent rows."""
        self._model, self._parameter = model, parameter
        self._roots = np.sqrt(model.target.information(model.raw, parameter))
        self._scores = model.slopes[parameter] / self._roots
        squares = np.square(self._scores)
        expected = max(float(squares @ self._roots**2 / (self._roots @ self._roots)), 1.0)
        # The rows were used to fit the model too, which has made their errors a little too small.
        inflation /= max(1 - sum(map(len, model.weights)) / len(squares), 0.5)
        self._variances = inflation * (squares + 2 * expected) / 3
        self._taken: list[Floats] = []
        # The variance of the score of a standardised column that has nothing to do with the model.
        self.total_variance = float(self._variances @ self._roots**2)

    def left_over(self, columns: Floats) -> Floats:
        """Return what the model's design does not explain of `[column, row]` values."""
        weighted = columns * self._roots
        weighted -= (weighted @ self._basis.T) @ self._basis
        return weighted

    def evidence(self, left_over: Floats) -> float:
        """Return the evidence for columns together, from what is `left_over` of them."""
        return float(self.evidences(left_over[None])[0])

    def evidences(self, left_over: Floats) -> Floats:
        """Return the evidence for each of several terms of one width, from `[term, column, row]` values."""
        scores = (left_over @ self._scores).astype(float)
        sizes, axes = np.linalg.eigh(((left_over * self._variances) @ left_over.swapaxes(1, 2)).astype(float))
        is_new = sizes > np.maximum(_NEGLIGIBLE * self.total_variance, _ROUNDING * sizes[:, -1:])
        squares = np.square(scores[:, None] @ axes)[:, 0] / np.where(is_new, sizes, np.inf)
        return evidence_of(squares.sum(axis=1), is_new.sum(axis=1))

    def take_in(self, left_over: Floats) -> None:
        """Go on as if the model had these columns too."""
        sizes, axes = np.linalg.eigh((left_over @ left_over.T).astype(float))
        is_new = sizes > _ROUNDING * sizes[-1]
        basis = (axes[:, is_new] / np.sqrt(sizes[is_new])).T.astype(np.float32) @ left_over
        self._scores = self._scores - (basis @ self._scores) @ basis
        self._taken.append(basis)

    def still_left(self, left_over: Floats) -> Floats:
        """Return what the columns that were taken in leave of what was left over."""
        if not self._taken:
            return left_over
        basis = np.concatenate(self._taken)
        return left_over - (left_over @ basis.T) @ basis

    def needed(self) -> dict[AnyTerm, float]:
        """Return the evidence for each of the model's own terms, by Wald's test of its weights."""
        covariance = self._inverse_root.T @ self._inverse_root * self._variances.mean()
        weights = self._model.weights[self._parameter]
        return {
            term: float(
                evidence_of(
                    weights[span] @ np.linalg.solve(covariance[span, span], weights[span]), len(weights[span])
                )
            )
            for term, span in self._model.spans(self._parameter).items()
        }

    @cached_property
    def _weighted(self) -> Floats:
        return design_of(self._model.columns, self._parameter, len(self._roots)) * self._roots

    @cached_property
    def _inverse_root(self) -> Floats:
        root = root_of(self._weighted)
        return scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)

    @cached_property
    def _basis(self) -> Floats:
        return (self._inverse_root @ self._weighted).astype(np.float32)
