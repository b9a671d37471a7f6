"""The screen: a rough score test of every signal, in every way and window at once, to find the terms worth testing.

It does not allow for what the model explains of a term's columns, and so is seldom too hopeful.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.problems.connectivity.fitting import terms
from mlpws.problems.connectivity.fitting.regression import Model
from mlpws.problems.connectivity.fitting.target import MEAN, SPREAD
from mlpws.problems.connectivity.fitting.terms import Columns, Term, Way
from mlpws.problems.connectivity.fitting.testing import evidence_of
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.windows import Window, windows_up_to

_PLAIN_WAYS = {
    MEAN: (terms.STRAIGHT, terms.NEWS, terms.BENT),
    SPREAD: (terms.SCALING, terms.UNSETTLING),
}
_PEAKED = 10  # the fourth moment, above which a gate is open too seldom to test anything through
_JOINT_COLUMNS = 256  # of which all products are screened
_JOINT_LAGS = 8


class Lead(NamedTuple):
    """The best term of one signal in one way, with its rough evidence after its cost."""

    evidence: float
    term: Term


class Screen:
    """The screen for the models of one target."""

    def __init__(self, prepared: Prepared, columns: Columns) -> None:
        self._prepared, self._columns = prepared, columns
        self._windows = windows_up_to(prepared.timeline.longest_lag)

    def leads(self, model: Model, variances: Sequence[float], gates: Sequence[Window]) -> list[Lead]:
        """Return the leads of all signals, best first. `variances` are the `total_variance` of each parameter."""
        pasts, places = self._prepared.pasts, model.target.places
        found = []
        for parameter, variance in enumerate(variances):
            ways = _PLAIN_WAYS[parameter]
            shapes = [shape for way in ways for shape in way.shapes]
            sums = pasts.lagged_products(model.slopes[parameter][None] / variance**0.5, places, shapes)[0]
            for way in ways:
                found += self._best(model, way, sums[[shapes.index(shape) for shape in way.shapes]], None)
        openings = {gate: self._columns.of_shapes(gate, terms.GATED.gate_shapes)[0] for gate in gates}
        gates = [gate for gate, rows in openings.items() if 0 < np.square(rows * rows).mean() < _PEAKED]
        if gates := gates[: terms.MOST_GATES]:
            series = model.slopes[MEAN] * np.array([openings[gate] for gate in gates])
            series = terms.normalised(series) / np.sqrt(series.shape[1], dtype=np.float32)
            products = pasts.lagged_products(series, places, terms.GATED.shapes)
            for gate, sums in zip(gates, products, strict=True):
                found += self._best(model, terms.GATED, sums, gate)
        return sorted(found, key=lambda lead: -lead.evidence)

    def joint_term(self, model: Model) -> list[Term]:
        """Return the best product of two signals at short lags, if there are few enough signals to try them all."""
        count = self._prepared.count
        lags = min(_JOINT_COLUMNS // count, _JOINT_LAGS, self._prepared.timeline.longest_lag)
        windows = [Window(signal, lag, lag) for signal in range(count) for lag in range(1, lags + 1)]
        rows = {window: self._columns.of_shapes(window, terms.JOINT.shapes)[0] for window in windows}
        windows = [window for window, each in rows.items() if np.square(each * each).mean() < _PEAKED]
        if not windows:
            return []
        values = np.array([rows[window] for window in windows])
        sums = np.abs(np.triu((values * model.slopes[MEAN]) @ values.T, 1))
        first, second = np.unravel_index(sums.argmax(), sums.shape)
        return [Term(terms.JOINT, windows[first], windows[second])]

    def _best(self, model: Model, way: Way, sums: Floats, gate: Window | None) -> list[Lead]:
        """Return each signal's lead, from the `[shape, signal, lag]` sums of a way's shapes with unit scores."""
        windows = self._windows
        covariances = self._prepared.pasts.covariances[list(way.shapes)]
        variances = self._prepared.window_variances[list(way.shapes)]
        chi_squares = (np.square(np.ascontiguousarray(sums) @ windows.members) / variances).sum(axis=0)
        best = (chi_squares / 2 - windows.costs).argmax(axis=1)
        degrees = np.count_nonzero(covariances[..., 0], axis=0)
        evidence = evidence_of(chi_squares[np.arange(len(best)), best], degrees)
        signals = np.flatnonzero(degrees).tolist()
        chosen = (
            Window(signal, windows.firsts[best[signal]], windows.lasts[best[signal]]) for signal in signals
        )
        return [
            Lead(nats - term.cost(model.target.signal, self._prepared.count), term)
            for nats, term in zip(
                evidence[signals].tolist(), (Term(way, each, gate) for each in chosen), strict=True
            )
        ]
