"""The shape of a cycle as a sum of a few corners, each of which is a jump or a kink.

A sawtooth is one jump, blocks are two, and a triangle is two kinks. The corners are fitted to what is new in each step
of the signal, since plain least squares would take its slow changes for parts of the cycle.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, standardised
from mlpws.models.solvers.regression import Moments, lagged

_LAGS = 16  # of the noise's own past, by which it is whitened
_MOST_CORNERS = 64
_ROBUST_ROUNDS = 12
_HUBER = 2.0  # median sizes of an error, or 1.35 standard deviations, beyond which it counts less than by its square


class Corner(NamedTuple):
    """A function of the phase, from 0 to 1, that is smooth all round the cycle but for one place."""

    place: float
    is_jump: bool  # in its value; or else it has a kink, which is a jump in its slope

    def __call__(self, phases: Floats) -> Floats:
        since = phases - self.place + (phases < self.place)
        return np.asarray(since if self.is_jump else since * (1 - since))


@dataclass(frozen=True)
class Whitened:
    """A signal, with the filter that makes its noise white. All that is compared with it goes through that filter."""

    taps: Floats
    signal: Floats  # after the filter

    @classmethod
    def of(cls, values: Floats, noise: Floats) -> "Whitened":
        moments = Moments.of(lagged(standardised(noise)[None, :, None], _LAGS + 1))
        taps = moments.regression(1, ridge=1e-6).residual[:, 0]
        return cls(taps, _filtered(values, taps))

    def column(self, values: Floats) -> Floats:
        """Return a function's values as they compare with the signal."""
        return _filtered(values, self.taps)

    def sharpness(self, phases: Floats) -> float:
        """Return how well the best single jump matches the signal, if its samples have these phases."""
        bins = (phases * 2 * len(phases)).astype(int)
        return float(np.abs(self._weights @ phases + np.bincount(bins, self._weights).cumsum()).max())

    def weights_of(self, rest: Floats) -> Floats:
        """Return the weights whose product with any function is that of its `column` with the whitened `rest`."""
        return np.convolve(rest, self.taps[::-1])

    @cached_property
    def _weights(self) -> Floats:
        return self.weights_of(self.signal)


class _Cycle:
    """The samples of a signal in order of their phases, in which a corner is tried at every place at once."""

    def __init__(self, whitened: Whitened, phases: Floats) -> None:
        self.whitened, self.phases = whitened, phases
        self._order = np.argsort(phases)
        ordered = phases[self._order]
        self._gaps = np.diff(ordered, append=ordered[0] + 1)
        self._places = (ordered + self._gaps / 2) % 1

    def column(self, corner: Corner) -> Floats:
        return self.whitened.column(corner(self.phases))

    def matches(self, rest: Floats) -> dict[bool, Floats]:
        """Return the product of the whitened `rest` with a jump, and with a kink, after each sample's phase."""
        weights = self.whitened.weights_of(rest)
        of_jumps = weights @ self.phases + weights[self._order].cumsum()
        of_kinks = (2 * of_jumps * self._gaps).cumsum()
        of_kinks -= of_kinks @ self._gaps
        # No corner can part two samples of the same phase.
        return {True: of_jumps * (self._gaps > 0), False: of_kinks}

    def best_corner(self, matches: dict[bool, Floats], is_jump: bool) -> Corner:
        return Corner(float(self._places[np.abs(matches[is_jump]).argmax()]), is_jump)


def fit_corners(whitened: Whitened, phases: Floats) -> tuple[list[Corner], Floats]:
    """Return the corners of a signal's cycle and their sizes. Each has to pay by the Bayesian information criterion."""
    cycle = _Cycle(whitened, phases)
    corners = _placed_again(cycle, _added_one_by_one(cycle))
    if not corners:
        return [], np.zeros(0)
    design = np.column_stack([cycle.column(each) for each in corners])
    signal, cost = whitened.signal, np.log(len(phases)) / 2

    def loss(sizes: Floats) -> float:
        return len(signal) / 2 * float(np.log(np.square(signal - design @ sizes).sum() + 1e-300))

    sizes = least_squares(design, signal)
    least = loss(sizes)
    # Each jump comes with a slope that undoes it. Where the cycle is level between its jumps, those slopes cancel.
    is_jump = np.array([each.is_jump for each in corners], float)
    free = np.eye(len(corners))
    level = free - np.outer(is_jump, is_jump) / max(is_jump.sum(), 1)
    if loss(sizes_if_level := level @ least_squares(design @ level, signal)) - least < cost:
        sizes, free = sizes_if_level, level
    # A signal with rare jumps of its own gives far more precise sizes once those count less. But for skewed noise, as
    # of spikes, that changes what is fitted, and least squares then rule it out.
    robust = free @ _robust_fit(design @ free, signal)
    return corners, robust if loss(robust) - least < 2 * cost * len(corners) else sizes


def _added_one_by_one(cycle: _Cycle) -> list[Corner]:
    """Add the best jump or kink to the cycle, for as long as one pays for its place and its size."""
    rest, corners = cycle.whitened.signal, list[Corner]()
    axes = np.empty((_MOST_CORNERS, len(rest)))  # of unit length and at right angles, for the corners so far
    while len(corners) < _MOST_CORNERS:
        matches, known = cycle.matches(rest), axes[: len(corners)]
        options = {}
        for is_jump in (True, False):
            column = cycle.column(corner := cycle.best_corner(matches, is_jump))
            column -= known @ column @ known
            options[corner] = column / (np.linalg.norm(column) + 1e-9)
        best = max(options, key=lambda each: abs(options[each] @ rest))
        less = rest - options[best] * (options[best] @ rest)
        if len(rest) / 2 * np.log((rest @ rest + 1e-300) / (less @ less + 1e-300)) < np.log(len(rest)):
            break
        axes[len(corners)], rest = options[best], less
        corners.append(best)
    return corners


def _placed_again(cycle: _Cycle, corners: list[Corner]) -> list[Corner]:
    """Move each corner to its best place, now that the later ones no longer disturb it."""
    if not corners:
        return corners
    signal, placed = cycle.whitened.signal, []
    design = np.column_stack([cycle.column(each) for each in corners])
    sizes = least_squares(design, signal)
    rest = signal - design @ sizes
    for corner, column, size in zip(corners, design.T, sizes, strict=True):
        without = rest + size * column
        moved = cycle.best_corner(cycle.matches(without), corner.is_jump)
        with_moved = without - size * cycle.column(moved)
        is_better = with_moved @ with_moved < rest @ rest
        placed.append(moved if is_better else corner)
        rest = with_moved if is_better else rest
    return placed


def _robust_fit(design: Floats, signal: Floats) -> Floats:
    """Return the weights that minimise Huber's loss, by least squares that are weighted anew in each round."""
    design = np.column_stack(
        [design, np.ones(len(design))]
    )  # since the errors' median need not be their mean
    roots = np.ones(len(signal))
    for _ in range(_ROBUST_ROUNDS):
        weights = least_squares(design * roots[:, None], signal * roots)
        errors = np.abs(signal - design @ weights) + 1e-300
        roots = np.sqrt(np.minimum(_HUBER * np.median(errors) / errors, 1))
    return weights[:-1]


def least_squares(design: Floats, signal: Floats) -> Floats:
    """Return the weights of a long design's few columns, which may repeat each other, that fit the signal best."""
    return np.asarray(np.linalg.lstsq(design.T @ design, design.T @ signal, rcond=1e-12)[0])


def _filtered(values: Floats, taps: Floats) -> Floats:
    """Return the values after a filter, less their mean. The first steps, which lack a past, are left out."""
    filtered = np.convolve(values, taps, "valid")
    return np.asarray(filtered - filtered.mean())
