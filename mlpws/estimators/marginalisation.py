"""Marginalising each fold's channel over its input, as the `smc` settings say."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from mlpws import seeds
from mlpws.analysis.curves import Bound, Ladder, weakest
from mlpws.analysis.extrapolation import fit_inverse_line
from mlpws.analysis.means import mean_and_stderr
from mlpws.arrays import spread_indices
from mlpws.channels.learned import Learned
from mlpws.context import Context
from mlpws.data.dataset import Dataset
from mlpws.errors import MlpwsError
from mlpws.estimators.filter_choice import chosen_filter, tuner_for
from mlpws.estimators.gaps import gap_findings
from mlpws.estimators.input_law import InputLaw
from mlpws.estimators.power import MOST_STEPS, best_power
from mlpws.estimators.scores import Scores
from mlpws.estimators.scoring_passes import Marginaliser, ScoringPasses, TrialCurves, exact_instead
from mlpws.estimators.twists import TwistFitter
from mlpws.findings import Finding
from mlpws.inputs.state_space import StateSpaceProcess
from mlpws.progress import progress_bar
from mlpws.settings.run import Method
from mlpws.settings.smc import AutoSmc, Bracketing, ExtrapolateSmc, PaperSmc
from mlpws.smc.filter import ParticleFilter
from mlpws.training.fitting import device_for
from mlpws.workers import in_workers

_POOR_FIT = 0.01


def marginalise(
    data: Dataset, method: Method, law: InputLaw, filters: Sequence[ParticleFilter], context: Context
) -> Scores:
    passes, device = ScoringPasses(data, method, context), device_for(method.trainer)
    match smc := method.smc:
        case PaperSmc():
            scores = _plain_only(passes, _resized(filters, smc.particles, device))
        case ExtrapolateSmc():
            scores = _extrapolated(passes, [_resized(filters, count, device) for count in smc.particles])
        case Bracketing():
            filters = _tempered(data, method, filters) if isinstance(smc, AutoSmc) else filters
            scores = _pinned_and_plain(passes, _chosen(data, method, smc, filters, context), smc)
    is_gaussian = all(isinstance(each, StateSpaceProcess) for each in law.processes)
    return replace(
        scores,
        bound=weakest(scores.bound, law.bound),
        findings=[*law.findings, *scores.findings],
        checks=law.checks,
        power=min(each.power for each in filters),
        is_input_gaussian=is_gaussian and data.folds[0].test.frames is None and not data.is_conditioned,
    )


def _tempered(data: Dataset, method: Method, filters: Sequence[ParticleFilter]) -> list[ParticleFilter]:
    """Only a channel that was learned from a short recording."""

    def power(fold: int) -> float:
        each, validation = filters[fold], data.folds[fold].validation
        if (
            not isinstance(each.channel, Learned)
            or validation.places is None
            or validation.steps > MOST_STEPS
        ):
            return each.power
        key = seeds.stream_key(method.seed, data.fold_name("power", fold))
        return best_power(each, validation, key)

    seconds = (data.folds[0].validation.steps <= MOST_STEPS) * all(each.is_built_in for each in filters)
    with in_workers(power, range(len(filters)), forkable_seconds=seconds) as powers:
        return [replace(each, power=found) for each, found in zip(filters, powers, strict=True)]


def _chosen(
    data: Dataset, method: Method, smc: Bracketing, filters: Sequence[ParticleFilter], context: Context
) -> list[Marginaliser]:
    chosen: list[Marginaliser] = []
    for split, first in zip(data.folds, filters, strict=True):
        exact = exact_instead(first, split.test) if smc.allows_exact else None
        chosen.append(exact or _on_device(first, device_for(method.trainer)))
    open_folds = {fold: each for fold, each in enumerate(chosen) if isinstance(each, ParticleFilter)}

    def choose(fold: int) -> dict[str, Any]:
        name, first = data.fold_name("tuning", fold), open_folds[fold]
        tuner = tuner_for(data, fold, smc, seeds.stream_key(method.seed, name))
        twists = TwistFitter(
            first, data.folds[fold], data.hold, seeds.generator(method.seed, f"twist for {name}")
        )
        best = chosen_filter(first, smc, tuner, twists, len(filters))
        return {"particles": best.particles, "scheme": best.scheme, "proposal": best.proposal}

    with ExitStack() as stack:
        choices: Iterator[dict[str, Any]] = map(choose, open_folds)
        if len(open_folds) > 1:  # or else the passes of the one share the cores
            seconds = len(open_folds) * all(each.is_built_in for each in filters)
            choices = stack.enter_context(in_workers(choose, list(open_folds), forkable_seconds=seconds))
        label = "Choosing the filter" if context.progress and open_folds else None
        bar = stack.enter_context(progress_bar(label, len(open_folds), "fold"))
        for fold, choice in zip(open_folds, choices, strict=True):
            chosen[fold] = replace(open_folds[fold], **choice)
            bar.update()
    return chosen


def _on_device(particle_filter: ParticleFilter, device: torch.device) -> ParticleFilter:
    """With a copy of the channel, so that everything outside the filter and the Trainer stays on the CPU."""
    if device.type == "cpu" or not isinstance(particle_filter.channel, Learned):
        return particle_filter
    return replace(particle_filter, channel=copy.deepcopy(particle_filter.channel).to(device))


def _resized(filters: Sequence[ParticleFilter], particles: int, device: torch.device) -> list[ParticleFilter]:
    return [replace(_on_device(each, device), particles=particles) for each in filters]


def _extrapolated(passes: ScoringPasses, rungs: Sequence[Sequence[ParticleFilter]]) -> Scores:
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
        "raise smc.particles, or use smc=auto",
        {"p_value": p_value},
    )
    scores = _scores(rungs[-1], plain[-1], "asymptotic")
    fit = {"slope": slope, "slope_stderr": slope_stderr, "fit_p_value": line.p_values}
    places = counts.repeat(len(steps)), np.tile(steps, len(counts))
    return replace(
        scores,
        information=line.intercepts,
        local=None,
        columns={**scores.columns, "mi_plain": plain_mean[-len(steps) :], **fit},
        ladder=Ladder(*places, plain_mean, plain_stderr, pinned_mean, pinned_stderr),
        findings=[finding] if p_value < _POOR_FIT else [],
    )


def _plain_only(passes: ScoringPasses, filters: Sequence[ParticleFilter]) -> Scores:
    scores = _scores(filters, passes.run(filters, pinned=False), "asymptotic")
    return replace(scores, columns={**scores.columns, "mi_plain": scores.information.mean(axis=0)})


def _pinned_and_plain(passes: ScoringPasses, filters: Sequence[Marginaliser], smc: Bracketing) -> Scores:
    groups = passes.data.groups
    scores = _scores(filters, passes.run(filters, pinned=True), "strict")
    mi, stderr = mean_and_stderr(scores.information, groups)
    if not scores.particles:
        return replace(scores, gap_stderr=0.0, columns={**scores.columns, "mi_plain": mi})
    subset = spread_indices(len(groups), smc.plain_count(len(groups)))
    gaps = passes.run(filters, pinned=False, subset=subset).information - scores.information[subset]
    scores = replace(scores, findings=gap_findings(gaps[:, -1], mi[-1], stderr[-1], scores.particles, smc))
    if not np.isfinite(gaps).all():
        return scores
    gap, gap_stderr = mean_and_stderr(gaps, np.arange(len(subset)))
    return replace(scores, gap_stderr=float(gap_stderr[-1]), columns={**scores.columns, "mi_plain": mi + gap})


def _scores(filters: Sequence[Marginaliser], curves: TrialCurves, bound: Bound) -> Scores:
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
