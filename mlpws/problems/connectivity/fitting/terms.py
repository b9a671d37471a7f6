"""The terms of a model. Each is a few columns that read one window of a signal's past, in one of a few ways."""

import math
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.models.networks.bends import shapes_of
from mlpws.problems.connectivity.fitting.target import MEAN, SPREAD, Target
from mlpws.problems.connectivity.preparing.clocks import smooth_waves
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.shapes import Shape
from mlpws.problems.connectivity.preparing.windows import Window, window_sums

_FACTOR_SPANS = 4, 16, 64  # steps, over which a factor is summed before it is bent
_FACTOR_BENDS = [0, 4, 6, 8]  # of `shapes_of`: the sum itself, and the knots at -1, 0 and 1
_COSINES = Shape.RISE, Shape.DIP, Shape.WIGGLE, Shape.DOUBLE_DIP


class Way(NamedTuple):
    """A way in which a source can act: the parameter that it moves, and through which of its shapes."""

    parameter: int
    shapes: tuple[Shape, ...]
    share: float  # of the chance of a false link, which the tests of this way may use up
    gate_shapes: tuple[Shape, ...] = ()  # of a second signal, by which each of the shapes is multiplied
    is_fine: bool = False  # whether the first shape is bent at many knots


STRAIGHT = Way(MEAN, (Shape.VALUE,), 0.3)
NEWS = Way(MEAN, (Shape.INNOVATION,), 0.1)
BENT = Way(MEAN, _COSINES, 0.2)
SCALING = Way(SPREAD, _COSINES[:2], 0.1)
UNSETTLING = Way(SPREAD, (Shape.SURPRISE,), 0.04)
GATED = Way(MEAN, _COSINES[:2], 0.2, (Shape.RISE,))
JOINT = Way(MEAN, (Shape.RISE,), 0.03, (Shape.RISE,))  # of two signals that show nothing alone
# These are not screened. They refine the effect of a source that is in the model already.
FINE = Way(MEAN, (Shape.VALUE,), 0.01, is_fine=True)
FINE_SCALING = Way(SPREAD, _COSINES, 0.01)  # bounded, or the spread could collapse on a few outlying rows
FINE_GATED = Way(MEAN, (Shape.VALUE, *_COSINES), 0.01, (Shape.VALUE, *_COSINES))

# Most links in real data are straight and act at once. So each of these lags gets a large share for that way.
NEAREST_LAGS = (1, 1), (1, 2)
_NEAREST_SHARE = 0.125
# The gates that are screened. The target's last value has half their share, and the others divide the rest.
MOST_GATES = 5


class Term(NamedTuple):
    """One way of acting, from one window."""

    way: Way
    window: Window
    gate: Window | None = None
    is_shared: bool = False  # whether it only gauges a fluctuation that the source shares with the target

    def cost(self, target: int, signals: int) -> float:
        """Return the nats of evidence that the term has to pay for having been picked from so many.

        It is minus the logarithm of its share of the chance of a false link, as in a weighted Bonferroni correction.
        """
        if self.way == STRAIGHT and self.window[1:] in NEAREST_LAGS:
            return -math.log(_NEAREST_SHARE)
        cost = self.window.cost - math.log(self.way.share * (1 - len(NEAREST_LAGS) * _NEAREST_SHARE))
        if self.gate is None:
            return cost
        if self.way == JOINT:
            return cost + self.gate.cost + math.log(signals)
        return cost + math.log(2 if self.gate == (target, 1, 1) else 2 * (MOST_GATES - 1))

    @property
    def parameter(self) -> int:
        return self.way.parameter

    @property
    def windows(self) -> tuple[Window, ...]:
        return (self.window, self.gate) if self.gate else (self.window,)

    @property
    def sources(self) -> set[int]:
        return set() if self.is_shared else {window.signal for window in self.windows}


class Control(NamedTuple):
    """Columns that belong to no source, such as a clock."""

    parameter: int
    name: str
    is_factor: bool = False  # whether it gauges a fluctuation that many signals share, from a sum of them

    @property
    def sources(self) -> set[int]:
        return set()


AnyTerm = Term | Control


class Columns:
    """Makes the `[column, row]` values of terms for one target. Each has a mean of 0, and a variance of 1 or 0."""

    def __init__(self, prepared: Prepared, target: Target) -> None:
        self._pasts, self._places = prepared.pasts, target.places
        self.controls = {term: normalised(rows) for term, rows in _controls(prepared, target).items()}

    def of(self, term: AnyTerm) -> Floats:
        if isinstance(term, Control):
            return self.controls[term]
        rows = self.of_shapes(term.window, term.way.shapes)
        if term.way.is_fine:
            return normalised(shapes_of(rows)[0])
        if term.gate:
            gates = self.of_shapes(term.gate, term.way.gate_shapes)
            return normalised((rows[:, None] * gates).reshape(-1, len(self._places)))
        return rows

    def of_shapes(self, window: Window, shapes: tuple[Shape, ...]) -> Floats:
        """Return the sums over a window of those of the shapes that its signal has."""
        present = [shape for shape in shapes if self._pasts.has(window.signal, shape)] or shapes[:1]
        return normalised(np.array([self._pasts.summed(window, shape, self._places) for shape in present]))


def normalised(rows: Floats) -> Floats:
    """Return `[column, row]` values with a mean of 0 and a variance of 1, and zeros for any that are constant."""
    rows = (rows - rows.sum(axis=1, keepdims=True) / rows.shape[1]).astype(np.float32, copy=False)
    spreads = np.sqrt(np.einsum("cr,cr->c", rows, rows) / rows.shape[1])
    rows /= np.where(spreads > 1e-6, spreads, np.inf)[:, None]
    return rows


def _controls(prepared: Prepared, target: Target) -> dict[Control, Floats]:
    """Return the columns of all that may move a target without being a source."""
    timeline = prepared.timeline
    named = {
        f"shared clock {number}": clock.at(target.samples)[None]
        for number, clock in enumerate(prepared.shared_clocks)
    }
    if clock := prepared.clocks[target.signal]:
        named["own clock"] = clock.bends_at(target.samples)
    if prepared.has_waves:
        recorded = list(prepared.signals.values.values())[target.signal]
        named["own wave"] = smooth_waves(recorded, timeline)[:, target.samples]
    octaves = _octaves(timeline.longest_lag)
    own = [Window(target.signal, *lags) for lags in octaves]
    for name, shape in (("own past", Shape.VALUE), ("own surprises", Shape.SURPRISE)):
        named[name] = np.array([prepared.pasts.summed(window, shape, target.places) for window in own])
    controls = {Control(parameter, name): rows for name, rows in named.items() for parameter in target.moved}
    return controls | _factor_controls(prepared, target)


def _octaves(longest_lag: int) -> list[tuple[int, int]]:
    """Return ever wider runs of lags. Slow fluctuations are gauged from further back than any link is looked for."""
    return [(2**power // 2 + 1, 2**power) for power in range((8 * longest_lag).bit_length())]


def _factor_controls(
    prepared: Prepared, target: Target, left_out: int | None = None
) -> dict[Control, Floats]:
    """Return the columns of each factor, and bent ones of the first. They may be made without one signal."""
    controls = {}
    for parameter in target.moved:
        for number, factor in enumerate(prepared.sharing[parameter].factors):
            course = factor.course if left_out is None else factor.without(left_out, prepared.pasts)
            octaves = _octaves(prepared.timeline.longest_lag)
            sums = np.array([window_sums(course, *lags, target.places) for lags in octaves])
            controls[Control(parameter, f"factor {number}", is_factor=True)] = sums
            # The bends of a factor of few signals would pick out single ones, and hide their links.
            if number:
                continue
            means = normalised(
                np.array([window_sums(course, 1, last, target.places) for last in _FACTOR_SPANS])
            )
            bends = shapes_of(means)[:, _FACTOR_BENDS].reshape(-1, len(target.places))
            controls[Control(parameter, f"bent factor {number}", is_factor=True)] = bends
    return controls


def blind_to(
    source: int, columns: dict[AnyTerm, Floats], prepared: Prepared, target: Target
) -> dict[AnyTerm, Floats]:
    """Return the columns with no trace of a source: none of its terms, and no part of it in any factor."""
    kept = {
        term: rows
        for term, rows in columns.items()
        if isinstance(term, Control) or all(window.signal != source for window in term.windows)
    }
    if any(isinstance(term, Control) and term.is_factor for term in kept):
        factors = _factor_controls(prepared, target, source)
        kept |= {term: normalised(rows) for term, rows in factors.items() if term in kept}
    return kept
