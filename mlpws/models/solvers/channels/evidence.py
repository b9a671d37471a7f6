"""A Newton step under normal priors whose strengths the training data choose, block by block.

The strengths maximise the marginal likelihood (MacKay, "Bayesian interpolation", 1992). A block that tells nothing
shrinks to zero, so idle lags, features and cells cost next to nothing, and no validation data are spent on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Flags, Floats, Integers

# A strength is a prior's precision. These three are relative to the mean curvature of a block's weights.
_FIRST = 1e-2
_WEAKEST = 1e-12
_STRONGEST = 1e3
_FIXED = 0.05  # the strength for a constant, which only has to stay finite
_IDLE = 0.05  # nats, roughly, under which a block is set to zero
_MOST_TIGHTENING = 6.0  # of a block's variance, against that of its present weights


class Prior:
    """Normal priors about zero for some weights, with one strength for each block of them.

    `blocks` labels each weight's block, and a negative label marks a constant. No strength falls below its `least`.
    """

    def __init__(self, blocks: Integers, least: Floats | float = 0.0) -> None:
        self._least = least
        self._is_fixed = blocks < 0
        _, self._members, self._sizes = np.unique(blocks, return_inverse=True, return_counts=True)
        self.strengths: Floats = np.zeros(len(blocks))
        self._effective, self._unit = np.ones((2, len(blocks)))

    def begin(self, weights: Floats, curvatures: Floats) -> None:
        """Prepare for a step: set the first strengths, and a limit on how far the step may raise them.

        A prior that tightened at once would make any step away from the present weights look good.
        """
        sizes = self._sizes[self._members]
        self._unit = self._summed(curvatures) / sizes + 1e-9
        variances = self._summed(weights**2) / sizes + 1e-200
        self._strongest = np.minimum(_STRONGEST * self._unit, _MOST_TIGHTENING / variances)
        if not self.strengths.any():
            self.strengths = np.where(
                self._is_fixed, _FIXED, np.minimum(_FIRST * self._unit, 1 / variances).clip(min=self._least)
            )

    def update(self, weights: Floats, variances: Floats) -> None:
        """Choose the strengths anew, from the posterior's mean `weights` and their `variances`.

        A weak block has to beat chance by one standard deviation, or a third of the idle ones would stay.
        """
        sizes = self._sizes[self._members]
        self._effective = self._summed(1 - self.strengths * variances).clip(min=1e-12)
        wanted = self._effective * (1 + np.sqrt(2 / sizes) * (self._effective < sizes / 2))
        strengths = (wanted / (self._summed(weights**2) + 1e-200)).clip(
            _WEAKEST * self._unit, self._strongest
        )
        self.strengths = np.where(self._is_fixed, _FIXED, strengths.clip(min=self._least))

    def is_idle(self, weights: Floats) -> Flags:
        """Mark the weights of the blocks that tell next to nothing."""
        return (
            ~self._is_fixed & (self._effective < 4 * _IDLE) & (self._summed(weights**2) * self._unit < _IDLE)
        )

    @property
    def effective_weights(self) -> float:
        """How many of the weights the data have settled, and not the prior."""
        return float((self._effective / self._sizes[self._members]).sum())

    def cost(self, weights: Floats) -> float:
        """Return the nats that these weights cost under the prior, up to a constant."""
        return 0.5 * float(self.strengths @ weights**2)

    def _summed(self, values: Floats) -> Floats:
        """Return for each weight the sum of the `values` over its block."""
        return np.asarray(np.bincount(self._members, values)[self._members], float)


@dataclass
class Quadratic:
    """The log likelihood near some weights, to second order, and their prior."""

    prior: Prior
    weights: Floats
    gradient: Floats
    curvature: Floats
    cross: Floats | None = None  # [shared weight, weight]; the curvature between these and the shared ones

    @property
    def pull(self) -> Floats:
        """The gradient of the log likelihood and the log prior together."""
        return self.gradient - self.prior.strengths * self.weights


class Steps(NamedTuple):
    """A change of the weights: of each part's own, and of those that all parts share."""

    own: list[Floats]
    shared: Floats


def newton_steps(parts: Sequence[Quadratic], shared: Quadratic, rounds: int) -> Steps:
    """Return Newton's step, after choosing the priors' strengths anew in so many `rounds`.

    The `parts` meet only through the `shared` weights, so each is inverted alone (a Schur complement).
    """
    for each in (*parts, shared):
        each.prior.begin(each.weights, each.curvature.diagonal())
    ends = np.cumsum([len(each.weights) for each in parts])
    linked = np.empty((len(shared.weights), ends[-1]), order="F")
    links = np.split(linked, ends[:-1], axis=1)
    for remaining in range(rounds, -1, -1):
        whiteners = [_whitener(each.curvature, each.prior.strengths) for each in parts]
        for each, whitener, link in zip(parts, whiteners, links, strict=True):
            link[:] = each.cross
            _multiply(link, whitener, side=1, trans_a=1)
        pulls = [whitener @ each.pull for each, whitener in zip(parts, whiteners, strict=True)]
        root = _whitener(shared.curvature - linked @ linked.T, shared.prior.strengths)
        step = root.T @ (root @ (shared.pull - linked @ np.concatenate(pulls)))
        owns = zip(whiteners, links, pulls, strict=True)
        steps = Steps([(pull - step @ link) @ whitener for whitener, link, pull in owns], step)
        if remaining:
            _multiply(linked, root)
            for each, whitener, link, own in zip(parts, whiteners, links, steps.own, strict=True):
                _multiply(link, whitener, side=1)
                each.prior.update(each.weights + own, _squares(whitener) + _squares(link))
        if remaining and len(root):
            shared.prior.update(shared.weights + step, _squares(root))
    return steps


def _multiply(matrix: Floats, lower: Floats, side: int = 0, trans_a: int = 0) -> None:
    """Multiply a matrix in Fortran's order by a lower triangle in place: from the left, or if `side=1` the right."""
    if matrix.size:
        scipy.linalg.blas.dtrmm(1.0, lower, matrix, side=side, lower=1, trans_a=trans_a, overwrite_b=1)


def _whitener(curvature: Floats, strengths: Floats) -> Floats:
    """Return a lower triangle W such that W^T W is the inverse of the curvature plus the diagonal `strengths`."""
    if not len(curvature):
        return curvature
    matrix = curvature.copy()
    matrix.flat[:: len(matrix) + 1] += strengths
    root, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True)
    if failed:  # by rounding, where terms nearly repeat each other
        sizes, axes = np.linalg.eigh(matrix)
        whole = axes.T * np.where(sizes > 1e-13 * sizes[-1], sizes, np.inf)[:, None] ** -0.5
        return np.asfortranarray(np.linalg.qr(whole[:, ::-1]).R[::-1, ::-1])
    return np.asarray(scipy.linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0])


def _squares(matrix: Floats) -> Floats:
    """Return the sum of squares of each column."""
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))
