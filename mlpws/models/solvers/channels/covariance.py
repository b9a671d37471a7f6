"""Newton's steps for a cascade: the inverse of its curvature, and the corrections that earlier steps suggest."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats
from mlpws.models.solvers.channels.curvature import Curvature, rounding_of

_SMALLEST_HALF = 40  # rows of a triangle, below which splitting it saves no time


class Secant(NamedTuple):
    """A step that was taken, and by how much the gradient fell on it. Together they tell the true curvature there."""

    step: Floats
    fall: Floats


class Covariance:
    """The posterior's covariance: the inverse of a curvature with the prior's `strengths` added to its diagonal.

    The columns meet only through the filters, so each is inverted alone (a Schur complement).
    """

    def __init__(self, curvature: Curvature, strengths: Floats) -> None:
        ends = np.cumsum([0, *map(len, curvature.own)])
        # Where the weights of each column lie, and those of the filters.
        self._columns, self._filters = [slice(*each) for each in pairwise(ends)], slice(ends[-1], None)
        self._whiteners = [
            _whitener(*each) for each in zip(curvature.own, self._by_column(strengths), strict=True)
        ]
        self._links = curvature.cross.copy(order="F")
        for whitener, link in zip(self._whiteners, self._by_column(self._links), strict=True):
            _multiply(link, whitener, side=1, trans_a=1)
        self._filter_whitener = _whitener(
            curvature.filters - self._links @ self._links.T, strengths[self._filters]
        )

    def step(self, gradient: Floats, secants: Sequence[Secant] = ()) -> Floats:
        """Return Newton's step for this gradient, with the curvature corrected as in BFGS by any `secants`."""
        if not secants:
            return self._times(gradient)
        *earlier, (last, fall) = secants
        along = last @ gradient / (last @ fall)
        step = self.step(gradient - along * fall, earlier)
        return np.asarray(step + (along - fall @ step / (last @ fall)) * last)

    def variances(self) -> Floats:
        links, variances = self._links.copy(order="F"), []
        _multiply(links, self._filter_whitener)
        for whitener, link in zip(self._whiteners, self._by_column(links), strict=True):
            _multiply(link, whitener, side=1)
            variances.append(_squares(whitener) + _squares(link))
        return np.concatenate([*variances, _squares(self._filter_whitener)], dtype=float).clip(min=1e-300)

    def _times(self, vector: Floats) -> Floats:
        vector = vector.astype(self._links.dtype)
        own, on_filters = self._by_column(vector), vector[self._filters]
        white = np.concatenate([whitener @ each for whitener, each in zip(self._whiteners, own, strict=True)])
        of_filters = self._filter_whitener @ (on_filters - self._links @ white) @ self._filter_whitener
        rests = self._by_column(white - of_filters @ self._links)
        of_columns = [rest @ whitener for whitener, rest in zip(self._whiteners, rests, strict=True)]
        return np.concatenate([*of_columns, of_filters], dtype=float)

    def _by_column(self, values: Floats) -> list[Floats]:
        return [values[..., each] for each in self._columns]


def _multiply(matrix: Floats, lower: Floats, side: int = 0, trans_a: int = 0) -> None:
    """Multiply a matrix in Fortran's order by a lower triangle in place: from the left, or if `side=1` the right."""
    if matrix.size:
        multiply = scipy.linalg.get_blas_funcs("trmm", (matrix,))
        multiply(1.0, lower, matrix, side=side, lower=1, trans_a=trans_a, overwrite_b=1)


def _whitener(curvature: Floats, strengths: Floats) -> Floats:
    """Return a lower triangle W such that W^T W is the inverse of the curvature plus the diagonal `strengths`."""
    if not len(curvature):
        return curvature
    matrix = curvature.copy()
    matrix.flat[:: len(matrix) + 1] += strengths
    root, failed = scipy.linalg.get_lapack_funcs("potrf", (matrix,))(matrix.T, lower=True)
    if not failed:
        return _inverse(root)
    # Rounding has made it singular, since terms nearly repeat each other. Such directions are left out.
    scales = np.sqrt(np.abs(matrix.diagonal())) + np.finfo(matrix.dtype).tiny
    sizes, axes = np.linalg.eigh(matrix / scales / scales[:, None])
    whole = (
        axes.T / scales * np.where(sizes > rounding_of(matrix) * sizes[-1], sizes, np.inf)[:, None] ** -0.5
    )
    return np.asfortranarray(np.linalg.qr(whole[:, ::-1]).R[::-1, ::-1])


def _inverse(lower: Floats) -> Floats:
    """Invert a lower triangle in place, by halves. On a large one, LAPACK's own routine takes three times as long."""
    half = len(lower) // 2
    if half < _SMALLEST_HALF:
        lower[:] = scipy.linalg.get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0]
    else:
        first, second = _inverse(lower[:half, :half]), _inverse(lower[half:, half:])
        lower[half:, :half] = -second @ lower[half:, :half] @ first
    return lower


def _squares(matrix: Floats) -> Floats:
    """Return the sum of squares of each column."""
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))
