"""Marginalising each fold's channel over its input, as the `smc` settings say."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.analysis.means import mean_and_stderr
from mlpws.arrays import Integers
from mlpws.channels.protocol import Channel
from mlpws.estimators.input_law import InputLaw
from mlpws.estimators.job import Job
from mlpws.result import Bound, Result, weakest
from mlpws.settings.smc import PaperSmc, PinnedSmc, Scheme
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.tuning import CANDIDATES, FEWEST_PARTICLES, tune

_FEWEST_TUNING_TRIALS = 16


def marginalise(job: Job, law: InputLaw, channels: Sequence[Channel]) -> Result:
    smc = job.method.smc
    filters = [
        ParticleFilter(process, channel, smc.particles or FEWEST_PARTICLES, smc.scheme or Scheme())
        for process, channel in zip(law.processes, channels, strict=True)
    ]
    match smc:
        case PaperSmc():
            result = _plain_only(job, filters)
        case PinnedSmc():
            result = _pinned_and_plain(job, filters, smc)
    return replace(result, bound=weakest(result.bound, law.bound), warnings=law.warnings + result.warnings)


def _plain_only(job: Job, filters: Sequence[ParticleFilter]) -> Result:
    result = _result_of_trace(job, filters, _test_pass(job, filters, pinned=False), "asymptotic")
    return replace(result, mi_plain=result.mi, curve=replace(result.curve, mi_plain=result.curve.mi))


def _pinned_and_plain(job: Job, filters: Sequence[ParticleFilter], smc: PinnedSmc) -> Result:
    filters = [_tuned(job, fold, each, smc) for fold, each in enumerate(filters)]
    pinned = _test_pass(job, filters, pinned=True)
    result = _result_of_trace(job, filters, pinned, "strict")

    subset = _spread(result.n_trials, smc.plain_trials)
    gaps = _test_pass(job, filters, pinned=False, subset=subset).information - pinned.information[subset]
    gap, gap_stderr = mean_and_stderr(gaps, np.arange(len(subset)))
    warnings = []
    if gap[-1] - 2 * gap_stderr[-1] > max(smc.gap_fraction * result.mi_stderr, 1e-4):
        warnings.append(
            f"With {result.particles} particles the plain estimate lies {gap[-1]:.3g} nats above the pinned one, "
            f"so the bound is loose; raise smc.{'particles' if smc.particles else 'max_particles'}."
        )
    return replace(
        result,
        mi_plain=result.mi + float(gap[-1]),
        gap_stderr=float(gap_stderr[-1]),
        curve=replace(result.curve, mi_plain=result.curve.mi + gap),
        warnings=result.warnings + warnings,
    )


def _tuned(job: Job, fold: int, particle_filter: ParticleFilter, smc: PinnedSmc) -> ParticleFilter:
    """Each fold chooses for itself: another fold's validation trials are among its test trials."""
    split, scored = job.data.folds[fold], sum(len(split.test) for split in job.data.folds)
    # A quarter of the test trials keeps the choice cheaper than the estimate that it serves.
    count = min(max(len(split.test) // 4, _FEWEST_TUNING_TRIALS), smc.plain_trials)
    first = min(FEWEST_PARTICLES, smc.particles or smc.max_particles)
    schemes = [smc.scheme] if smc.scheme else CANDIDATES
    best = tune(
        [replace(particle_filter, particles=first, scheme=scheme) for scheme in schemes],
        job.passes("Tuning", fold, transient=True),
        split.validation[_spread(len(split.validation), count)],
        smc.gap_fraction / math.sqrt(scored),
        most=first if smc.particles else smc.max_particles,
    )
    return replace(best, particles=smc.particles or best.particles)


def _test_pass(
    job: Job, filters: Sequence[ParticleFilter], pinned: bool, subset: Integers | None = None
) -> FilterTrace:
    """Filter the test trials of all folds, or those that `subset` picks from them."""
    traces, first = [], 0
    for fold, (split, particle_filter) in enumerate(zip(job.data.folds, filters, strict=True)):
        rows = np.arange(len(split.test))
        trials = split.test if subset is None else split.test[rows[np.isin(first + rows, subset)]]
        first += len(rows)
        if len(trials):
            traces.append(job.passes("Estimating", fold).run(particle_filter, trials, pinned))
    return FilterTrace.joined(traces)


def _result_of_trace(job: Job, filters: Sequence[ParticleFilter], trace: FilterTrace, bound: Bound) -> Result:
    largest = max(filters, key=lambda each: each.particles)
    result = job.result_of_trials(
        trace.information, bound, [], particles=largest.particles, scheme=largest.scheme.model_dump()
    )
    curve = replace(result.curve, ess=trace.ess.mean(axis=0), resampled=trace.resampled.mean(axis=0))
    return replace(result, curve=curve)


def _spread(total: int, wanted: int) -> Integers:
    """At most `wanted` indices, evenly over `total`."""
    count = min(total, wanted)
    return np.arange(count) * total // count
