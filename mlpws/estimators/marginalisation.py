"""Marginalising each fold's channel over its input, as the `smc` settings say."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from mlpws import seeds
from mlpws.analysis.curves import Bound, Ladder, weakest
from mlpws.analysis.extrapolation import fit_inverse_line
from mlpws.analysis.means import mean_and_stderr
from mlpws.arrays import Integers, spread_indices
from mlpws.channels.learned import LearnedChannel
from mlpws.context import Context
from mlpws.data.dataset import Dataset
from mlpws.estimators.filter_choice import tuned_filter
from mlpws.estimators.input_law import InputLaw
from mlpws.estimators.scores import Scores
from mlpws.findings import Finding
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, ExtrapolateSmc, PaperSmc
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.passes import Passes
from mlpws.training.fitting import device_for

# For measuring a gap.
_FEWEST_TRIALS, _MOST_TRIALS = 32, 256
_POOR_FIT = 0.01


def marginalise(
    data: Dataset, method: Method, law: InputLaw, filters: Sequence[ParticleFilter], context: Context
) -> Scores:
    folds = _Folds(data, method.seed, context)
    filters = [_on_device(each, device_for(method.trainer)) for each in filters]
    match smc := method.smc:
        case PaperSmc():
            scores = _plain_only(folds, _resized(filters, smc.particles))
        case ExtrapolateSmc():
            scores = _extrapolated(folds, filters, smc.particles)
        case Bracketing():
            scores = _pinned_and_plain(folds, filters, smc)
    findings = [*law.findings, *scores.findings]
    return replace(scores, bound=weakest(scores.bound, law.bound), findings=findings, checks=law.checks)


@dataclass(frozen=True)
class _Folds:
    data: Dataset
    seed: int
    context: Context

    def passes(self, purpose: str, fold: int, transient: bool = False) -> Passes:
        purpose += f" (fold {fold + 1})" if len(self.data.folds) > 1 else ""
        label = purpose if self.context.progress else None
        return Passes(seeds.stream_key(self.seed, purpose), label, transient, self.context.checkpoints)

    def test_pass(
        self, filters: Sequence[ParticleFilter], pinned: bool, subset: Integers | None = None
    ) -> FilterTrace:
        """Filter the test trials of all folds, or those that `subset` picks from them."""
        traces, first = [], 0
        for fold, (split, particle_filter) in enumerate(zip(self.data.folds, filters, strict=True)):
            rows = np.arange(len(split.test))
            trials = split.test if subset is None else split.test[rows[np.isin(first + rows, subset)]]
            first += len(rows)
            if len(trials):
                traces.append(self.passes("Estimating", fold).run(particle_filter, trials, pinned))
        return FilterTrace.joined(traces)


def _on_device(particle_filter: ParticleFilter, device: torch.device) -> ParticleFilter:
    """With a copy of the channel, so that everything outside the filter and the Trainer stays on the CPU."""
    if device.type == "cpu" or not isinstance(particle_filter.channel, LearnedChannel):
        return particle_filter
    return replace(particle_filter, channel=copy.deepcopy(particle_filter.channel).to(device))


def _resized(filters: Sequence[ParticleFilter], particles: int) -> list[ParticleFilter]:
    return [replace(each, particles=particles) for each in filters]


def _extrapolated(folds: _Folds, filters: Sequence[ParticleFilter], counts: Sequence[int]) -> Scores:
    plain, pinned = (
        [folds.test_pass(_resized(filters, count), pin) for count in counts] for pin in (False, True)
    )
    groups, length = folds.data.test.groups, folds.data.test.length
    line = fit_inverse_line(np.array(counts), np.stack([trace.information for trace in plain], axis=1))
    (plain_mean, plain_stderr), (pinned_mean, pinned_stderr) = (
        mean_and_stderr(np.hstack([trace.information for trace in traces]), groups)
        for traces in (plain, pinned)
    )
    rungs, steps = np.repeat(counts, length), np.tile(np.arange(1, length + 1), len(counts))
    slope, slope_stderr = mean_and_stderr(line.slopes, groups)
    p_value = float(line.p_values[-1])
    finding = Finding(
        "poor_extrapolation",
        f"The estimates are not linear in 1/M (p = {p_value:.1g}), so the intercept is biased",
        "raise smc.particles, or use smc=auto",
        {"p_value": p_value},
    )
    scores = _scores(_resized(filters, counts[-1]), plain[-1], "asymptotic")
    fit = {"slope": slope, "slope_stderr": slope_stderr, "fit_p_value": line.p_values}
    return replace(
        scores,
        information=line.intercepts,
        columns={**scores.columns, "mi_plain": plain_mean[-length:], **fit},
        ladder=Ladder(rungs, steps, plain_mean, plain_stderr, pinned_mean, pinned_stderr),
        findings=[finding] if p_value < _POOR_FIT else [],
    )


def _plain_only(folds: _Folds, filters: Sequence[ParticleFilter]) -> Scores:
    scores = _scores(filters, folds.test_pass(filters, pinned=False), "asymptotic")
    return replace(scores, columns={**scores.columns, "mi_plain": scores.information.mean(axis=0)})


def _pinned_and_plain(folds: _Folds, filters: Sequence[ParticleFilter], smc: Bracketing) -> Scores:
    data = folds.data
    filters = [
        tuned_filter(data, data.folds[fold], each, smc, folds.passes("Tuning", fold, transient=True))
        for fold, each in enumerate(filters)
    ]
    scores = _scores(filters, folds.test_pass(filters, pinned=True), "strict")
    mi, stderr = mean_and_stderr(scores.information, data.test.groups)

    count = len(data.test)
    subset = spread_indices(count, smc.plain_trials or min(max(count // 4, _FEWEST_TRIALS), _MOST_TRIALS))
    gaps = folds.test_pass(filters, pinned=False, subset=subset).information - scores.information[subset]
    gap, gap_stderr = mean_and_stderr(gaps, np.arange(len(subset)))
    finding = Finding(
        "loose_bound",
        f"With {scores.particles} particles the plain estimate lies {gap[-1]:.3g} nats above the pinned one, "
        "so the bound is loose",
        f"raise smc.{'particles' if smc.particles else 'max_particles'}",
        {"gap": float(gap[-1]), "gap_stderr": float(gap_stderr[-1]), "particles": scores.particles or 0},
    )
    is_loose = gap[-1] - 2 * gap_stderr[-1] > max(smc.gap_fraction * stderr[-1], 1e-4)
    return replace(
        scores,
        gap_stderr=float(gap_stderr[-1]),
        columns={**scores.columns, "mi_plain": mi + gap},
        findings=[finding] if is_loose else [],
    )


def _scores(filters: Sequence[ParticleFilter], trace: FilterTrace, bound: Bound) -> Scores:
    largest = max(filters, key=lambda each: each.particles)
    columns = {"ess": trace.ess.mean(axis=0), "resampled": trace.resampled.mean(axis=0)}
    return Scores(
        trace.information, bound, columns=columns, particles=largest.particles, scheme=largest.scheme
    )
