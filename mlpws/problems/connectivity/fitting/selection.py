"""Choosing the terms of a target's model: add the best, fit, look again, and drop what is no longer needed."""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.problems.connectivity.fitting import terms
from mlpws.problems.connectivity.fitting.regression import Model, fitted
from mlpws.problems.connectivity.fitting.screen import Lead, Screen
from mlpws.problems.connectivity.fitting.target import MEAN, SPREAD, Target
from mlpws.problems.connectivity.fitting.terms import AnyTerm, Columns, Control, Term
from mlpws.problems.connectivity.fitting.testing import ScoreTests
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.shapes import Shape
from mlpws.problems.connectivity.preparing.windows import Window

# The evidence that a term needs if it brings no new source. It is low, since whatever a model misses of its true
# sources can make other signals seem to be sources, while a needless term costs next to nothing.
_REFINING = 3.0
_HOPE = 4.0  # nats by which a lead may fall short, and still get an exact test
_MOST_LEADS = 32
_STAND_IN_ROUNDS = 2
_BATCH_VALUES = 200_000
_MOST_ROUNDS = 10
# A share of all that a model has gained. After a round that gains less, only new sources are looked for.
_SETTLED = 0.02
_MOST_COLUMNS = 400
_ROWS_A_COLUMN = 8
_AT_ONCE = 4.0  # nats of evidence that a target goes with the present of the other signals
_SLOW = 4  # the width of a window, from which it may be gauging a shared fluctuation
_SLACK = 2.5  # standard errors, by which the score of a source's present may fall short
_MIRRORED = 0.4  # of the score of the source's past, which its future and its present then have too


class Tested(NamedTuple):
    """A term that the model lacks, after an exact test."""

    evidence: float  # before its cost
    term: AnyTerm
    columns: Floats
    left_over: Floats


class Selection:
    """The choice of terms for one target. A new source has to bring the evidence `entry`."""

    def __init__(
        self, prepared: Prepared, target: Target, columns: Columns, entry: float, takes_factors: bool = True
    ) -> None:
        self._prepared, self._target, self._columns, self.entry = prepared, target, columns, entry
        self._screen = Screen(prepared, columns)
        self._dropped: set[AnyTerm] = set()
        self.barred: set[int] = set()  # signals that may not enter
        self._takes_factors = takes_factors
        # For each signal, as the last thorough round found it.
        self.evidence = np.full(prepared.count, -np.inf)

    def first_model(self) -> Model:
        """Fit the target's autoregression."""
        signal = self._target.signal
        lags = range(1, self._prepared.orders[signal] + 1)
        own: list[AnyTerm] = [Term(terms.STRAIGHT, Window(signal, lag, lag)) for lag in lags]
        return fitted(
            self._target, {term: self._columns.of(term) for term in own}, self._target.first_guess()
        )

    def with_factors(self, model: Model) -> Model:
        """Return the model with the leading factor if that is evident, since single signals might forestall it.

        The other factors rest on fewer signals, and would forestall true sources in their turn.
        """
        sharing = self._prepared.sharing
        leading = (Control(parameter, "factor 0", is_factor=True) for parameter in self._target.moved)
        factors = [
            each for each in leading if each in self._columns.controls and sharing[each.parameter].is_evident
        ]
        added = self._picked(model, self.tests_of(model), (), factors)
        return fitted(self._target, model.columns | added, model.raw) if added else model

    def grown(self, model: Model) -> Model:
        """Return the model with all the terms that it needs, and note the `evidence` of the signals that it lacks."""
        start, is_settled = model.log_likelihood, False
        for remaining in reversed(range(_MOST_ROUNDS)):
            tests = self.tests_of(model)
            leads = self._leads(model, tests)
            can_grow = remaining and self._has_room(model)
            added = {}
            if can_grow and not is_settled:
                added = self._picked(model, tests, self._hopeful(model, leads), self._refinements(model))
            if not added:
                added = self._thorough_round(model, tests, leads)
                if (
                    not can_grow
                    or not added
                    or (is_settled and all(term.sources <= model.sources for term in added))
                ):
                    break
            before, model = model, self._trimmed(fitted(self._target, model.columns | added, model.raw))
            gain = model.log_likelihood - before.log_likelihood
            is_settled = model.sources <= before.sources and gain < _SETTLED * (model.log_likelihood - start)
        return model

    def grown_quickly(self, model: Model, rounds: int) -> Model:
        """Return the model with the terms that a few rounds of the screen find."""
        for _ in range(rounds):
            tests = self.tests_of(model)
            added = self._picked(
                model, tests, self._hopeful(model, self._leads(model, tests)), self._refinements(model)
            )
            if not added:
                break
            model = fitted(self._target, model.columns | added, model.raw)
        return model

    def foretelling(self, model: Model, gates: Sequence[Window]) -> Model:
        """Return the model of a stand-in, with the terms that the screen finds. No link rests on these."""
        for _ in range(_STAND_IN_ROUNDS):
            tests = self.tests_of(model)
            leads = self._screen.leads(model, [tests[MEAN].total_variance], gates)
            if added := self._picked(model, tests, self._hopeful(model, leads)):
                model = fitted(self._target, model.columns | added, model.raw)
            if not added:
                break
        return model

    def tests_of(self, model: Model) -> list[ScoreTests]:
        return [ScoreTests(model, parameter, self._prepared.inflation) for parameter in self._target.moved]

    def is_link(self, source: int) -> bool:
        """Whether a signal in the model is a source, and not the target itself or a covariate."""
        return source != self._target.signal and source < self._prepared.count

    def cost(self, term: Term) -> float:
        return term.cost(self._target.signal, self._prepared.count)

    def worth(self, model: Model) -> float:
        """Return a model's log likelihood, less what chance gives its weights and what its choices have cost."""
        links = set(filter(self.is_link, model.sources))
        chosen = [
            term for term in model.columns if isinstance(term, Term) and self.is_link(term.window.signal)
        ]
        weights = sum(map(len, model.weights))
        costs = sum(map(self.cost, chosen)) + self.entry * len(links)
        return model.log_likelihood - weights / 2 - costs

    def leaves_sharing(self, model: Model) -> bool:
        """Whether a model's errors go with the present of other signals that evidently share something.

        They cannot if all that the signals have in common comes from sources that the model has.
        """
        for sharing, tests in zip(self._prepared.sharing, self.tests_of(model), strict=False):
            if sharing.is_evident and sharing.factors:
                others = sharing.factors[0].without(self._target.signal, self._prepared.pasts)
                present = terms.normalised(others[None, self._target.places])
                if tests.evidence(tests.left_over(present)) > _AT_ONCE:
                    return True
        return False

    def _has_room(self, model: Model) -> bool:
        columns = sum(map(len, model.columns.values()))
        return columns < min(_MOST_COLUMNS, len(self._target.values) / _ROWS_A_COLUMN)

    def _threshold(self, term: AnyTerm, sources: set[int]) -> float:
        """Return the evidence that a term needs to join a model that has these `sources`."""
        if isinstance(term, Control):
            is_allowed = self._takes_factors or not term.is_factor
            return _REFINING + math.log(len(self._columns.controls)) if is_allowed else np.inf
        if any(window.signal in self.barred for window in term.windows):
            return np.inf
        return self.entry if any(map(self.is_link, term.sources - sources)) else _REFINING

    def _leads(self, model: Model, tests: Sequence[ScoreTests]) -> list[Lead]:
        """Screen the signals. The gates are the target's last value, and the windows with the largest effect."""
        own = [
            term for term in model.columns if isinstance(term, Term) and term.sources - {self._target.signal}
        ]
        by_effect = sorted(own, key=lambda term: -float(model.effect(term).std()))
        gates = [
            Window(self._target.signal, 1, 1),
            *(window for term in by_effect for window in term.windows),
        ]
        return self._screen.leads(
            model, [each.total_variance for each in tests], list(dict.fromkeys(gates))[:8]
        )

    def _hopeful(self, model: Model, leads: Sequence[Lead]) -> list[Term]:
        hopeful: list[Term] = []
        for evidence, term in leads:
            if evidence < min(_REFINING, self.entry) - _HOPE or len(hopeful) == _MOST_LEADS:
                break
            if evidence > self._threshold(term, model.sources) - _HOPE:
                hopeful.append(term)
        return hopeful

    def _refinements(self, model: Model) -> list[AnyTerm]:
        """Return the controls, and the neighbours of the model's terms: in time, and in finer detail."""
        found: list[AnyTerm] = list(self._columns.controls)
        longest = self._prepared.timeline.longest_lag
        for term in model.columns:
            if isinstance(term, Control):
                continue
            signal, first, last = window = term.window
            width = window.width
            windows = [
                Window(signal, max(first - width, 1), first - 1),
                Window(signal, last + 1, last + width),
            ]
            if width > 1:
                windows.append(Window(signal, first, first + width // 2 - 1))
            near = []
            is_fine = term.way in (terms.FINE, terms.FINE_SCALING, terms.FINE_GATED)
            if not is_fine:
                near += [Term(term.way, each, term.gate) for each in windows if 0 < each.last <= longest]
            if term.gate:
                near.append(Term(terms.FINE_GATED, window, term.gate))
            elif not is_fine and (signal != self._target.signal or first == 1 or term.way != terms.STRAIGHT):
                near.append(Term(terms.FINE if term.parameter == MEAN else terms.FINE_SCALING, window))
                if term.way == terms.NEWS:
                    near.append(Term(terms.STRAIGHT, window))
            found += [each._replace(is_shared=term.is_shared) for each in near]
        return found

    def _tested(self, tests: Sequence[ScoreTests], candidates: Iterable[AnyTerm]) -> Iterator[Tested]:
        """Test terms exactly. Those of one parameter and one width go together, in batches that fit the cache."""
        waiting: dict[tuple[int, int], dict[AnyTerm, Floats]] = {}

        def done(batch: dict[AnyTerm, Floats]) -> Iterator[Tested]:
            own, columns = tests[next(iter(batch)).parameter], np.array(list(batch.values()))
            left_over = own.left_over(columns.reshape(-1, columns.shape[2])).reshape(columns.shape)
            return map(Tested, own.evidences(left_over).tolist(), batch, batch.values(), left_over)

        for term in candidates:
            columns = self._columns.of(term)
            key = term.parameter, len(columns)
            waiting.setdefault(key, {})[term] = columns
            if len(waiting[key]) * columns.size > _BATCH_VALUES:
                yield from done(waiting.pop(key))
        for batch in waiting.values():
            yield from done(batch)

    def _picked(
        self,
        model: Model,
        tests: Sequence[ScoreTests],
        leads: Iterable[Term],
        refinements: Iterable[AnyTerm] = (),
    ) -> dict[AnyTerm, Floats]:
        """Return the terms to add. They are picked one by one, each as if those before it had been fitted.

        The refinements are few, and so pay no cost.
        """
        sources = set(model.sources)
        costs: dict[AnyTerm, float] = {term: self.cost(term) for term in leads}
        costs |= dict.fromkeys(refinements, 0.0)

        def margin(each: Tested) -> float:
            return each.evidence - costs[each.term] - self._threshold(each.term, sources)

        candidates = (
            term for term in costs if term not in model.columns and self._threshold(term, sources) < np.inf
        )
        queue = sorted((each for each in self._tested(tests, candidates) if margin(each) > 0), key=margin)
        added = {}
        while queue:
            # Evidence seldom rises, so only the head of the queue has to be tested again.
            best = queue.pop()
            own = tests[best.term.parameter]
            left_over = own.still_left(best.left_over)
            best = best._replace(evidence=own.evidence(left_over))
            if margin(best) <= 0:
                continue
            if queue and margin(best) < margin(queue[-1]):
                bisect.insort(queue, best, key=margin)
                continue
            own.take_in(left_over)
            term = best.term
            if isinstance(term, Term) and self._is_mirrored(model, term, best.evidence):
                term = term._replace(is_shared=True)
            added[term] = best.columns
            sources |= term.sources
        return added

    def _thorough_round(
        self, model: Model, tests: Sequence[ScoreTests], leads: Sequence[Lead]
    ) -> dict[AnyTerm, Floats]:
        """Test the best terms of every signal exactly, note their `evidence`, and return any that should be added."""
        best = {(lead.term.window.signal, lead.term.gate is None): lead.term for lead in reversed(leads)}
        # The screen may miss the nearest lags of a source that is much like the target.
        nearest = [
            Term(terms.STRAIGHT, Window(signal, first, last))
            for signal in range(len(self._prepared.kinds))
            for first, last in terms.NEAREST_LAGS
            if last <= self._prepared.timeline.longest_lag
        ]
        self.evidence[:] = -np.inf
        passed = []
        candidates = dict.fromkeys([*best.values(), *nearest, *self._screen.joint_term(model)])
        for evidence, term, *_ in self._tested(tests, candidates):
            assert isinstance(term, Term)
            evidence -= self.cost(term)
            for source in filter(self.is_link, term.sources - model.sources):
                self.evidence[source] = max(self.evidence[source], evidence)
            if evidence > self._threshold(term, model.sources):
                passed.append(Lead(evidence, term))
        passed.sort(key=lambda lead: -lead.evidence)
        return self._picked(model, tests, [lead.term for lead in passed[:_MOST_LEADS]])

    def _trimmed(self, model: Model) -> Model:
        """Drop the terms that later ones have made needless. Each is dropped only once, so that the search ends."""
        needless = []
        for tests in self.tests_of(model):
            for term, evidence in tests.needed().items():
                is_own = isinstance(term, Term) and term.window.signal == self._target.signal
                if evidence < _REFINING / 2 and not is_own:
                    needless.append((evidence, term))
        # Two terms that say the same both seem needless, so of each source only the weakest goes.
        weakest = {frozenset(term.sources): term for _, term in sorted(needless, key=lambda pair: -pair[0])}
        dropped = set(weakest.values()) - self._dropped
        if not dropped:
            return model
        self._dropped |= dropped
        kept = {term: rows for term, rows in model.columns.items() if term not in dropped}
        return fitted(self._target, kept, model.raw)

    def _is_mirrored(self, model: Model, term: Term, evidence: float) -> bool:
        """Whether a slow term's source says as much of the target in its present and its future as in its past.

        A cause cannot do that, and a fluctuation that the two share does.
        """
        is_stand_in = self._target.family == "normal"  # which may use whatever tells of an effect
        if is_stand_in or term.gate or term.window.width < _SLOW:
            return False
        signal, first, last = window = term.window
        if not (self.is_link(signal) and self._prepared.sharing[term.parameter].is_possible):
            return False
        pasts = self._prepared.pasts
        is_spread = term.parameter == SPREAD and pasts.has(signal, Shape.SURPRISE)
        shape = Shape.SURPRISE if is_spread else pasts.news(signal)
        slopes = model.slopes[term.parameter]
        past, present, future = (
            float(self._columns.of_shapes(each, (shape,))[0] @ slopes) / float(np.sqrt(slopes @ slopes))
            for each in (window, Window(signal, 0, 0), Window(signal, -last, -first))
        )
        sigmas = math.sqrt(2 * evidence)
        sign = np.sign(past if abs(past) > sigmas / 2 else future)  # a bent term may leave no straight trace
        at_one_lag = abs(past) / math.sqrt(window.width)
        return bool(
            sign * future > _MIRRORED * max(abs(past), sigmas) and sign * present > at_one_lag - _SLACK
        )
