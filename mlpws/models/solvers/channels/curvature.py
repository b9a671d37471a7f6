"""The Fisher information of a cascade's weights, from a sketch of its samples.

The information is a sum over the samples of the products of their terms. A **sketch** first adds the samples up in
groups, each with a random sign, and takes the products of those sums. That is right on average, and costs only as much
as there are groups. Unlike a random choice of samples, it misses none of the rare ones that alone settle a weight.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mlpws.core.arrays import Floats
from mlpws.models.solvers.channels.design import Design

# A fit corrects its curvature as it goes. On real recordings it got no better with 8 groups a weight, and worse with 3.
_GROUPS_A_WEIGHT = 5
_FEWEST_GROUPS = 600


class Curvature(NamedTuple):
    """The Fisher information in blocks. The weights of different columns meet only through the filters."""

    own: list[Floats]  # [weight, weight] of each column
    cross: Floats  # [filter's weight, weight of any column], in Fortran's order
    filters: Floats  # [filter's weight, filter's weight]

    @property
    def diagonal(self) -> Floats:
        return np.concatenate([each.diagonal() for each in (*self.own, self.filters)], dtype=float)


class Sketch:
    """The samples of a design in groups.

    The products of the `[parameter, sample]` `roots` within a column have the output's information as their mean.
    The groups' products are taken in the given `precision`.
    """

    def __init__(self, design: Design, roots: Floats, precision: DTypeLike, rng: np.random.Generator) -> None:
        self._design, self._precision = design, precision
        signs = 2 * rng.integers(2, size=(len(design.columns), design.count), dtype=np.int8) - 1
        self._roots = roots * signs[design.owners]
        self._common = np.vstack([design.shapes, design.shared])
        # Every column has signs of its own, so the groups of all of them count towards the filters.
        weights_a_column = (design.reads.sum() + design.filters.size) / len(design.columns)
        wanted = max(round(_GROUPS_A_WEIGHT * weights_a_column), _FEWEST_GROUPS)
        # With a common divisor, the first steps of all trials could fall into one group, and cancel there.
        unrelated = (each for each in range(wanted, design.count) if math.gcd(each, design.count) == 1)
        self._groups = next(unrelated, design.count)

    def regression(self, targets: Floats) -> tuple[Curvature, Floats]:
        """Return the two sides of the normal equations for `[parameter, sample]` targets, with the filters fixed."""
        design, owns, pulls = self._design, [], []
        for column, rows in enumerate(design.columns):
            terms = self._of_own_weights(column)
            owns.append(_widened(terms @ terms.T))
            pulls.append(terms @ sum(self._summed(targets[[row]], self._roots[row])[0] for row in rows))
        pull, nothing = np.concatenate(pulls, dtype=float), np.zeros((0, 0), self._precision)
        return Curvature(owns, nothing.reshape(0, len(pull)), nothing), pull

    def curvature(self, weights: Floats) -> Curvature:
        """Return the curvature at these `[parameter, term]` weights. Those on the drives' shapes come first."""
        design, steepness = self._design, self._design.steepness()
        on_shapes = weights[:, : len(design.shapes)].reshape(len(weights), *steepness.shape[:2])
        ends = np.cumsum([design.reads[rows].sum() for rows in design.columns])
        owns, cross = [], np.empty((design.filters.size, ends[-1]), self._precision, order="F")
        filters, of_drives = np.zeros((design.filters.size,) * 2, self._precision), np.zeros(design.drives)
        for column, link in enumerate(np.split(cross, ends[:-1], axis=1)):
            rows, size = design.columns[column], link.shape[1]
            gains = (
                on_shapes[rows].swapaxes(0, 1).astype(np.float32) @ steepness
            )  # [drive, parameter, sample]
            # The root of the information in each drive.
            felt = np.einsum("dps,ps->ds", gains, self._roots[rows])
            of_drives += np.einsum("ds,ds->d", felt, felt)
            terms = np.vstack(
                [self._of_own_weights(column), *(self._summed(design.stimulus, each) for each in felt)]
            )
            products = terms @ terms.T
            owns.append(_widened(products[:size, :size].copy()))
            link[:] = products[size:, :size]
            filters += products[size:, size:]
        held, blocks = design.held(), filters.reshape(design.filters.shape * 2)
        for drive in range(design.drives):
            # The weights on the drives can undo a change of their scales, and of how straight ones are mixed.
            stiffness = np.where(design.is_bent & (np.arange(design.drives) != drive), 0.1, 10.0)
            blocks[drive, :, drive] += (design.steps + of_drives[drive]) * (held.T * stiffness) @ held
        return Curvature(owns, cross, _widened(filters))

    def _of_own_weights(self, column: int) -> Floats:
        """Return the `[weight, group]` sums of the terms that a column's parameters read."""
        design, sums = self._design, []
        for row in design.columns[column]:
            reads = design.reads[row, : len(self._common)], design.reads[row, len(self._common) :]
            for terms, is_read in zip((self._common, design.own[column]), reads, strict=True):
                sums.append(self._summed(terms if is_read.all() else terms[is_read], self._roots[row]))
        return np.vstack(sums, dtype=self._precision)

    def _summed(self, terms: Floats, factors: Floats) -> Floats:
        """Return the `[term, group]` sums of the terms times a factor for each sample, dealt out like cards."""
        members, rest = divmod(len(factors), self._groups)
        end, shape = len(factors) - rest, (members, self._groups)
        sums = np.einsum(
            "tmg,mg->tg", terms[:, :end].reshape(len(terms), *shape), factors[:end].reshape(shape)
        )
        sums[:, :rest] += terms[:, end:] * factors[end:]
        return np.asarray(sums)


def rounding_of(curvature: Floats) -> float:
    """Return the share of a curvature's diagonal that is more than rounding can have taken from it."""
    return 30 * float(np.finfo(curvature.dtype).eps)


def _widened(curvature: Floats) -> Floats:
    """Raise the diagonal in place, so that rounding leaves no direction with a negative curvature."""
    curvature.flat[:: len(curvature) + 1] *= 1 + rounding_of(curvature)
    return curvature
