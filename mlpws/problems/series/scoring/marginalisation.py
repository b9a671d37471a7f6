"""Marginalising each fold's channel over its input, as the `smc` settings say."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.curves import Bound, Ladder, weakest
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.filters import Filters
from mlpws.problems.series.fitting.input_law import InputLaw
from mlpws.problems.series.scores import Scores
from mlpws.problems.series.scoring.extrapolation import fit_inverse_line
from mlpws.problems.series.scoring.passes import ScoringPasses, TrialCurves
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, ExtrapolateSmc, PaperSmc
from mlpws.smc.exact import Marginaliser
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.gaps import gap_findings, upward_findings

_POOR_FIT = 0.01  # the p-value under which estimates do not lie on a line
# A plain estimate is checked against the pinned one on one trial in so many, and on at least so many.
_CHECKED_ONE_IN, _FEWEST_CHECKED = 16, 16


def marginalise(data: Dataset, method: Method, law: InputLaw, chosen: Filters, context: Context) -> Scores:
    """Score the test trials against the marginal over the law, by whichever scheme the settings name."""
    passes, filters = ScoringPasses(data, method, context), chosen.marginalisers
    match smc := method.smc:
        case PaperSmc():
            scores = _plain_only(passes, _resized(filters, smc.particles))
        case ExtrapolateSmc():
            scores = _extrapolated(passes, [_resized(filters, count) for count in smc.particles])
        case Bracketing():
            scores = _pinned_and_plain(passes, filters, smc)
    is_gaussian = all(isinstance(each, StateSpaceProcess) for each in law.processes)
    return replace(
        scores,
        bound=weakest(scores.bound, law.bound),
        findings=[*law.findings, *scores.findings, *passes.findings()],
        checks=law.checks,
        power=min(each.power for each in chosen.powers),
        input_entropy=law.entropy,
        input_excess_bits=law.excess_bits,
        table=[*law.table, *chosen.table],
        is_input_gaussian=is_gaussian
        and not law.misfit
        and data.folds[0].test.frames is None
        and not data.is_conditioned,
    )


def _resized(filters: Sequence[Marginaliser], particles: int) -> list[ParticleFilter]:
    return [replace(cast(ParticleFilter, each), particles=particles) for each in filters]


def _extrapolated(passes: ScoringPasses, rungs: Sequence[Sequence[ParticleFilter]]) -> Scores:
    """Score by the plain filter at several numbers of particles, and extrapolate the line in 1/M to zero."""
    plain, pinned = ([passes.run(filters, pin) for filters in rungs] for pin in (False, True))
    groups, steps = passes.data.groups, plain[0].steps
    counts = np.array([filters[0].particles for filters in rungs])
    line = fit_inverse_line(counts, np.stack([curves.information for curves in plain], axis=1))
    (plain_mean, plain_stderr), (pinned_mean, pinned_stderr) = (
        mean_and_stderr(np.hstack([curves.information for curves in each]), groups)
        for each in (plain, pinned)
    )
    slope, slope_stderr = mean_and_stderr(line.slopes, groups)
    p_value = float(line.p_values[-1])
    finding = Finding(
        "poor_extrapolation",
        f"The estimates are not linear in 1/M (p = {p_value:.1g}), so the intercept is biased",
        f"raise {Option('smc.particles')}, or use {Option('smc', 'auto')}",
        {"p_value": p_value},
    )
    scores = _scores(rungs[-1], plain[-1], "asymptotic")
    fit = {"slope": slope, "slope_stderr": slope_stderr, "fit_p_value": line.p_values}
    places = counts.repeat(len(steps)), np.tile(steps, len(counts))
    gaps = plain[-1].information[:, -1] - pinned[-1].information[:, -1]
    upward = upward_findings(gaps, line.intercepts[:, -1].mean(), int(counts[-1]))
    return replace(
        scores,
        information=line.intercepts,
        local=None,
        columns={**scores.columns, "mi_plain": plain_mean[-len(steps) :], **fit},
        ladder=Ladder(*places, plain_mean, plain_stderr, pinned_mean, pinned_stderr),
        findings=[finding, *upward] if p_value < _POOR_FIT else upward,
    )


def _plain_only(passes: ScoringPasses, filters: Sequence[ParticleFilter]) -> Scores:
    """Score by the plain filter, as the paper does, and check a few trials against the pinned one."""
    scores = _scores(filters, passes.run(filters, pinned=False), "asymptotic")
    subset = spread_indices(count := len(scores.information), max(count // _CHECKED_ONE_IN, _FEWEST_CHECKED))
    gaps = scores.information[subset, -1] - passes.run(filters, pinned=True, subset=subset).information[:, -1]
    mi = scores.information.mean(axis=0)
    return replace(
        scores,
        columns={**scores.columns, "mi_plain": mi},
        findings=upward_findings(gaps, mi[-1], filters[0].particles),
    )


def _pinned_and_plain(passes: ScoringPasses, filters: Sequence[Marginaliser], smc: Bracketing) -> Scores:
    """Score by the pinned filter, and measure its gap to the plain one on some of the trials."""
    groups = passes.data.groups
    subset = spread_indices(len(groups), smc.plain_count(len(groups)))
    has_particles = any(isinstance(each, ParticleFilter) for each in filters)
    pinned, *plain = passes.run_together(
        filters, {True: None, False: subset} if has_particles else {True: None}
    )
    scores = _scores(filters, pinned, "strict")
    mi, stderr = mean_and_stderr(scores.information, groups)
    if not scores.particles:
        return replace(scores, gap_stderr=0.0, columns={**scores.columns, "mi_plain": mi})
    gaps = plain[0].information - scores.information[subset]
    scores = replace(
        scores, particle_findings=gap_findings(gaps[:, -1], mi[-1], stderr[-1], scores.particles, smc)
    )
    if not np.isfinite(gaps).all():
        return scores
    gap, gap_stderr = mean_and_stderr(gaps, np.arange(len(subset)))
    return replace(scores, gap_stderr=float(gap_stderr[-1]), columns={**scores.columns, "mi_plain": mi + gap})


def _scores(filters: Sequence[Marginaliser], curves: TrialCurves, bound: Bound) -> Scores:
    """Put the curves together with the facts of the filter that made them."""
    if not np.isfinite(curves.information).all():
        raise MlpwsError(
            "The channel gave a recorded response no finite likelihood; "
            "look for extreme values in the data, or choose another model."
        )
    with_particles = [each for each in filters if isinstance(each, ParticleFilter)]
    if not with_particles:
        return Scores(
            curves.information, bound, particles=0, scheme={"exact": getattr(filters[0], "name", "")}
        )
    largest = max(with_particles, key=lambda each: each.particles)
    columns = {"ess": curves.ess.mean(axis=0), "resampled": curves.resampled.mean(axis=0)}
    scheme = largest.scheme.model_dump()
    return Scores(
        curves.information, bound, (), curves.steps, columns, largest.particles, scheme, local=curves.local
    )
