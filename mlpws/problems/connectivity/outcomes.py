"""All the work on one target, which is a job of its own, and what is kept of it."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.problems.connectivity.fit import fit_target
from mlpws.problems.connectivity.fitting.regression import Model
from mlpws.problems.connectivity.fitting.target import MEAN, SPREAD, target_of
from mlpws.problems.connectivity.fitting.terms import Columns, Control
from mlpws.problems.connectivity.fitting.testing import ScoreTests
from mlpws.problems.connectivity.preparing.prepared import Prepared
from mlpws.problems.connectivity.preparing.shapes import Shape
from mlpws.problems.connectivity.preparing.windows import Window
from mlpws.problems.connectivity.score import Link, Scoring
from mlpws.runtime import seeds

_SAME_STEP_SIGMAS = 5.5  # which chance gives once in thirty million pairs
_LEADS_CHECKED = 5
_CLEAR = 12.0  # nats of evidence, which chance seldom gives to any term of any target


@dataclass(frozen=True)
class TargetOutcome:
    """What was found of one target."""

    evidence: Floats  # [signal]; minus the logarithm of the p-value that each is a source
    links: dict[int, Link]  # of the sources that its model kept
    same_step: list[int]  # the signals whose present tells of its present, beyond all pasts
    shares_fluctuations: bool
    noise: float  # the usual spread of its prediction, as a share of its own; 1 for counts


def outcome_of(prepared: Prepared, signal: int, level: float, seed: int) -> TargetOutcome:
    """Fit and score one target. The outcome depends on no other target's."""
    target = target_of(prepared, signal, seeds.generator(seed, f"target {signal}"))
    columns = Columns(prepared, target)
    fit = fit_target(prepared, target, columns, level)
    links = {}
    if fit.sources:
        scoring = Scoring(prepared, fit.model, columns)
        links = {source: scoring.link(source, each) for source, each in fit.sources.items()}
    shares = _shares_fluctuations(fit.model)
    noise = float(np.exp(np.median(fit.model.raw[SPREAD]))) if target.family == "student" else 1.0
    return TargetOutcome(fit.evidence, links, _same_step(prepared, fit.model, columns), shares, noise)


def _shares_fluctuations(model: Model) -> bool:
    """Whether a model clearly needs a factor, or a term that only gauges a shared fluctuation."""
    return any(
        evidence > _CLEAR and (term.is_factor if isinstance(term, Control) else term.is_shared)
        for parameter in model.target.moved
        for term, evidence in ScoreTests(model, parameter, inflation=1.0).needed().items()
    )


def _same_step(prepared: Prepared, model: Model, columns: Columns) -> list[int]:
    """Return the few signals whose present value goes most clearly with the errors of the target's prediction."""
    slopes = model.slopes[MEAN]
    sums = prepared.pasts.lagged_products(slopes[None], model.target.places, (Shape.INNOVATION, Shape.VALUE))[
        0
    ]
    rough = np.abs(np.where(sums[0, :, 0], sums[0, :, 0], sums[1, :, 0]))[: prepared.count]
    rough[model.target.signal] = -1
    found = []
    for signal in np.argsort(-rough)[: min(_LEADS_CHECKED, prepared.count - 1)].tolist():
        products = columns.of_shapes(Window(signal, 0, 0), (prepared.pasts.news(signal),))[0] * slopes
        if abs(products.sum()) > _SAME_STEP_SIGMAS * np.sqrt(max(products @ products, slopes @ slopes)):
            found.append(signal)
    return found
