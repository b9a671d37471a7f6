"""Fitting the weights of a target's terms, by Fisher scoring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Flags, Floats
from mlpws.problems.connectivity.fitting.target import MEAN, Target
from mlpws.problems.connectivity.fitting.terms import AnyTerm
from mlpws.runtime.abandoning import stop_if_abandoned

_MOST_STEPS = 25
_MOST_HALVINGS = 6
_STALE = 0.1  # the share by which the rows' information may change before its matrix is made again
_SETTLED = 0.3  # nats in all that a step has to gain
_RIDGE = 1e-8  # relative to the information of all rows, which keeps equal columns from breaking the solve
# The range of the last raw parameter, which all rows share: 2 to 100 degrees of freedom, or a gamma law's shape.
_CONSTANTS = {"student": (-0.9, 3.0), "negative binomial": (-4.0, 6.0)}


@dataclass(frozen=True)
class Model:
    """A fitted model of a target."""

    target: Target
    columns: dict[AnyTerm, Floats]  # of its terms
    weights: list[Floats]  # for each moved parameter: the constant, and then one for each column
    raw: Floats  # [parameter, row]
    slopes: Floats  # [parameter, row]; of the log likelihood
    log_likelihood: float  # of the rows that it was fitted to

    @cached_property
    def sources(self) -> set[int]:
        return {source for term in self.columns for source in term.sources}

    def spans(self, parameter: int) -> dict[AnyTerm, slice]:
        """Return where the columns of each term lie in the design of a parameter."""
        spans, first = {}, 1
        for term, rows in self.columns.items():
            if term.parameter == parameter:
                spans[term] = slice(first, first + len(rows))
                first += len(rows)
        return spans

    def without(self, *sources: int) -> dict[AnyTerm, Floats]:
        """Return the columns of the terms that read none of these sources."""
        return {term: rows for term, rows in self.columns.items() if term.sources.isdisjoint(sources)}

    def effect(self, term: AnyTerm) -> Floats:
        """Return what a term adds to its parameter, in each row."""
        weights = self.weights[term.parameter][self.spans(term.parameter)[term]]
        return weights.astype(np.float32) @ self.columns[term]

    def effects_of(self, source: int) -> dict[int, Floats]:
        """Return what all the terms of a source add to each parameter that they move."""
        effects: dict[int, Floats] = {}
        for term in self.columns:
            if source in term.sources:
                effects[term.parameter] = effects.get(term.parameter, 0) + self.effect(term)
        return effects


def design_of(columns: dict[AnyTerm, Floats], parameter: int, rows: int) -> Floats:
    """Return the `[column, row]` design of a parameter, which begins with a constant."""
    own = [values for term, values in columns.items() if term.parameter == parameter]
    return np.concatenate([np.ones((1, rows)), *own], dtype=float)


def root_of(weighted: Floats) -> Floats:
    """Return the lower Cholesky factor of the information of the weights, from a design times the rows' roots."""
    information = weighted @ weighted.T
    information[np.diag_indices_from(information)] += _RIDGE * information[0, 0] + 1e-3
    return scipy.linalg.cholesky(information, lower=True, check_finite=False)


def fitted(target: Target, columns: dict[AnyTerm, Floats], start: Floats, used: Flags | None = None) -> Model:
    """Fit the weights to the `used` rows, or to all. It starts as near as it can to the raw parameters `start`."""
    fit = _Fit(target, columns, start, used)
    for _ in range(_MOST_STEPS):
        stop_if_abandoned()
        before = fit.total
        for parameter in target.moved:
            fit.move(parameter)
        fit.move_constant()
        if fit.total - before < _SETTLED:
            break
    return Model(target, columns, fit.weights, fit.raw, fit.slopes, fit.total)


class _Fit:
    """The state of a fit. Its parameters are moved in turn, since the information has no terms between them."""

    def __init__(
        self, target: Target, columns: dict[AnyTerm, Floats], start: Floats, used: Flags | None
    ) -> None:
        self._target = target
        self._used = np.ones(start.shape[1], np.float32) if used is None else used.astype(np.float32)
        self._designs = [design_of(columns, parameter, start.shape[1]) for parameter in target.moved]
        self._roots: dict[
            int, tuple[Floats, Floats]
        ] = {}  # each with the rows' information that it was taken at
        self.raw, self.weights = start.copy(), []
        for parameter in target.moved:
            information = self._used * target.information(start, parameter)
            self.weights.append(self._solved(parameter, information, information * start[parameter]))
            self.raw[parameter] = self.weights[parameter] @ self._designs[parameter]
        self.total = -np.inf
        self._take_if_better(self.raw)

    def move(self, parameter: int) -> None:
        information = self._used * self._target.information(self.raw, parameter)
        step = self._solved(parameter, information, self._used * self.slopes[parameter])
        change = (step @ self._designs[parameter]).astype(np.float32)
        is_location = parameter == MEAN and self._target.family in ("student", "normal")
        # Any other parameter is a logarithm, in which the likelihood is far from quadratic over a long step.
        longest = 1.0 if is_location else 1 / max(float(np.sqrt(change @ change / len(change))), 1.0)
        self.weights[parameter] = self.weights[parameter] + self._advance(parameter, change, longest) * step

    def move_constant(self) -> None:
        if self._target.family == "normal":
            raw = self.raw.copy()
            raw[1] = np.log(np.sqrt(np.square(self._target.values - raw[MEAN]).mean()) + 1e-4)
            self._take_if_better(raw)
        if self._target.family not in _CONSTANTS:
            return
        slopes, now = self._used * self.slopes[-1], float(self.raw[-1, 0])
        step = float(np.clip(slopes.sum() / (slopes @ slopes + 1e-9), -1.5, 1.5))
        change = float(np.clip(now + step, *_CONSTANTS[self._target.family])) - now
        if change * slopes.sum() > _SETTLED / 2:
            self._advance(len(self.raw) - 1, change, 1.0)

    def _advance(self, parameter: int, change: Floats | float, share: float) -> float:
        """Add a share of the change to a parameter, halve it until the fit improves, and return that share."""
        for _ in range(_MOST_HALVINGS):
            raw = self.raw.copy()
            raw[parameter] += share * change
            if self._take_if_better(raw):
                return share
            share /= 2
        return 0.0

    def _take_if_better(self, raw: Floats) -> bool:
        log_probs, slopes = self._target.scores(raw)
        total = float(np.nan_to_num((log_probs * self._used).sum(dtype=float), nan=-1e300))
        is_better = total > self.total - 0.01  # which is the rounding of the sum
        if is_better:
            self.raw, self.slopes, self.total = raw, slopes, total
        return is_better

    def _solved(self, parameter: int, information: Floats, slopes: Floats) -> Floats:
        """Return Newton's step. The costly matrix serves again while the rows' information has changed little."""
        design = self._designs[parameter]
        kept = self._roots.get(parameter)
        if kept is None or np.abs(information - kept[1]).sum() > _STALE * information.sum():
            kept = self._roots[parameter] = root_of(design * np.sqrt(information)), information
        return scipy.linalg.cho_solve((kept[0], True), design @ slopes, check_finite=False)
