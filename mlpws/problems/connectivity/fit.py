"""**Fit.** One model of a target from the pasts of all signals, and the evidence that each of them is a source."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.problems.connectivity.fitting.network import hidden_units
from mlpws.problems.connectivity.fitting.regression import Model, fitted
from mlpws.problems.connectivity.fitting.selection import Selection
from mlpws.problems.connectivity.fitting.target import MEAN, Target
from mlpws.problems.connectivity.fitting.terms import NEWS, STRAIGHT, AnyTerm, Columns, Control, Term
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.shapes import Shape

# A source enters a model at so many times the level of one target's tests, so that either correction misses nothing.
_ENTRY_SLACK = 4
_RIVALS_ROUNDS = 3
# Nats, or about what three sources cost. Factors get them where something is plainly shared, and sources elsewhere.
_DOUBT = 25.0
# The share of all that a model has gained, below which a source may only be making up for its faults.
_WEAK_SHARE = 0.05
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


class _Pruned(NamedTuple):
    """A model, with the sources that it has kept and those that it has dropped."""

    model: Model
    kept: dict[int, Source]
    dropped: dict[int, Source]


def fit_target(prepared: Prepared, target: Target, columns: Columns, level: float) -> TargetFit:
    """Choose and fit a target's model. `level` is the chance of a false link that the user accepts."""
    entry = -float(np.log(level * min(_ENTRY_SLACK / prepared.count, 1)))
    selection = Selection(prepared, target, columns, entry)
    first = selection.first_model()
    model = selection.grown(selection.with_factors(first))
    if any(isinstance(term, Control) and term.is_factor for term in model.columns):
        # A factor is a sum of signals, so it can also stand in for true sources that act alike. They get their turn.
        plain = Selection(prepared, target, columns, entry, takes_factors=False)
        rival = plain.grown_quickly(first, _RIVALS_ROUNDS)
        doubt = -_DOUBT if plain.leaves_sharing(rival) else _DOUBT
        if plain.worth(rival) + doubt > selection.worth(model):
            selection, model = plain, plain.grown(rival)
    pruned = _pruned(model, selection)
    if pruned.dropped:  # which may have hidden others
        selection.barred |= set(pruned.dropped)
        pruned = _pruned(selection.grown(pruned.model), selection)
    weak = _WEAK_SHARE * (pruned.model.log_likelihood - first.log_likelihood)
    model, kept, dropped = _challenged(pruned, weak, selection, columns)
    evidence = selection.evidence
    for signal, source in (dropped | kept).items():
        evidence[signal] = source.evidence
    return TargetFit(model, kept, evidence)


def _challenged(pruned: _Pruned, weak_evidence: float, selection: Selection, columns: Columns) -> _Pruned:
    """Test the weak sources again, beside a network on the strong ones. The network does not stay in the model."""
    model, kept, dropped = pruned
    weak = {signal for signal, each in kept.items() if each.evidence < weak_evidence}
    network = _network_terms(model, weak, columns)
    if not network:
        return pruned
    _, confirmed, refuted = _pruned(fitted(model.target, model.columns | network, model.raw), selection, weak)
    if refuted:
        model = fitted(model.target, model.without(*refuted), model.raw)
        kept = {signal: _tested(model, signal, selection) for signal in kept if signal in model.sources}
    for signal in kept.keys() & confirmed.keys():
        kept[signal] = replace(kept[signal], evidence=confirmed[signal].evidence)
    return _Pruned(model, kept, dropped | refuted)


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


def _pruned(model: Model, selection: Selection, among: set[int] | None = None) -> _Pruned:
    """Drop the weakest source until all, or all `among` some, have the evidence that they needed to enter."""
    dropped: dict[int, Source] = {}
    while True:
        signals = sorted(filter(selection.is_link, model.sources if among is None else model.sources & among))
        sources = {signal: _tested(model, signal, selection) for signal in signals}
        weakest = min(sources, key=lambda signal: sources[signal].evidence, default=None)
        if weakest is None or sources[weakest].evidence > selection.entry:
            return _Pruned(model, sources, dropped)
        dropped[weakest] = sources[weakest]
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
