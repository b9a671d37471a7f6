"""**Fit.** One model of a target from the pasts of all signals, and the evidence that each of them is a source."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.problems.connectivity.fitting.network import hidden_units
from mlpws.problems.connectivity.fitting.regression import Model, fitted
from mlpws.problems.connectivity.fitting.selection import Selection
from mlpws.problems.connectivity.fitting.target import MEAN, Target
from mlpws.problems.connectivity.fitting.terms import NEWS, STRAIGHT, AnyTerm, Columns, Control, Term
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.shapes import Shape

_ENTRY_SLACK = (
    4  # times the level of one target's tests, so that a correction by Holm or the FDR misses nothing
)
_RIVALS_ROUNDS = 3
_WEAK_SHARE = (
    0.05  # of all that a model has gained, below which a source may only be making up for its faults
)
_MOST_INPUTS = 16  # of the network


@dataclass(frozen=True)
class Source:
    """A source that a model has kept."""

    evidence: float
    term: Term  # the one with most evidence
    without: Model  # the model, fitted again without this source


@dataclass(frozen=True)
class TargetFit:
    """The model of one target."""

    model: Model
    sources: dict[int, Source]
    evidence: Floats  # [signal]; that each is a source


def fit_target(prepared: Prepared, target: Target, columns: Columns, level: float) -> TargetFit:
    """Choose and fit a target's model. `level` is the chance of a false link that the user accepts."""
    entry = -float(np.log(level * min(_ENTRY_SLACK / prepared.count, 1)))
    selection = Selection(prepared, target, columns, entry)
    first = selection.first_model()
    model = selection.grown(selection.with_factors(first))
    if any(isinstance(term, Control) and term.is_factor for term in model.columns):
        # A factor is a sum of signals, so it can also stand in for true sources that act alike. They get their turn.
        plain = Selection(prepared, target, columns, entry)
        plain.takes_factors = False
        rival = plain.grown_quickly(first, _RIVALS_ROUNDS)
        if plain.worth(rival) > selection.worth(model):
            selection, model = plain, plain.grown(rival)
    model, sources, failed = _pruned(model, selection, entry)
    if failed:
        selection.barred |= set(failed)
        model, sources, failed = _pruned(selection.grown(model), selection, entry)
    weak = _WEAK_SHARE * (model.log_likelihood - first.log_likelihood)
    if rival_terms := _network_terms(
        model, {each for each in sources if sources[each].evidence < weak}, columns
    ):
        challenged = fitted(target, model.columns | rival_terms, model.raw)
        tested = {signal for signal, each in sources.items() if each.evidence < weak}
        _, confirmed, refuted = _pruned(challenged, selection, entry, tested)
        failed |= refuted
        if refuted:
            model = fitted(target, model.without(*refuted), model.raw)
            sources = {
                signal: _tested(model, signal, selection) for signal in sorted(model.sources & sources.keys())
            }
        sources |= {
            signal: replace(sources[signal], evidence=each.evidence)
            for signal, each in confirmed.items()
            if signal in sources
        }
    evidence = selection.evidence
    for signal, source in (failed | sources).items():
        evidence[signal] = source.evidence
    return TargetFit(model, sources, evidence)


def _network_terms(model: Model, weak: set[int], columns: Columns) -> dict[AnyTerm, Floats]:
    """Return the hidden units of a network on all but the `weak` sources, if there are such and the rest is bent.

    Where strong sources act through a function that no few terms can follow, what is missed of them can be told from
    other signals, which then seem to be weak sources.
    """
    strong = [term for term in model.columns if isinstance(term, Term) and not term.sources & weak]
    if not weak or all(term.way in (STRAIGHT, NEWS) for term in strong if term.parameter == MEAN):
        return {}
    by_effect = sorted(strong, key=lambda term: -float(model.effect(term).std()))
    windows = list(dict.fromkeys(window for term in by_effect for window in term.windows))[:_MOST_INPUTS]
    inputs = np.vstack([columns.of_shapes(window, (Shape.VALUE,)) for window in windows])
    return {Control(MEAN, "network"): hidden_units(inputs, model.target.values)}


def _pruned(
    model: Model, selection: Selection, entry: float, among: set[int] | None = None
) -> tuple[Model, dict[int, Source], dict[int, Source]]:
    """Drop the weakest source until all, or all `among` some, have their evidence.

    Return the model, the sources that were kept, and those that were dropped.
    """
    failed: dict[int, Source] = {}
    while True:
        signals = sorted(filter(selection.is_link, model.sources if among is None else model.sources & among))
        sources = {signal: _tested(model, signal, selection) for signal in signals}
        weakest = min(sources, key=lambda signal: sources[signal].evidence, default=None)
        if weakest is None or sources[weakest].evidence > entry:
            return model, sources, failed
        failed[weakest] = sources[weakest]
        model = sources[weakest].without


def _tested(model: Model, signal: int, selection: Selection) -> Source:
    """Test a source as any other signal is tested: by the scores of its terms in a model that lacks them all."""
    without = fitted(model.target, model.without(signal), model.raw)
    tests = selection.tests_of(without)
    own = [term for term in model.columns if isinstance(term, Term) and signal in term.sources]
    left = {term: tests[term.parameter].left_over(model.columns[term]) for term in own}
    alone = {term: tests[term.parameter].evidence(rows) - selection.cost(term) for term, rows in left.items()}
    best = max(alone, key=lambda term: alone[term])
    # An effect may be spread over several terms. Each joins the test only if it brings more than it costs.
    evidence, group = alone[best], [best]
    for term in sorted(alone, key=lambda term: -alone[term])[1:]:
        if term.parameter == best.parameter:
            together = tests[best.parameter].evidence(np.vstack([left[each] for each in (*group, term)]))
            together -= sum(map(selection.cost, (*group, term)))
            if together > evidence:
                evidence, group = together, [*group, term]
    return Source(evidence, best, without)
