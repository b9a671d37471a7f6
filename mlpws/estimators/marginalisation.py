"""Marginalising each fold's channel over its input, as the `smc` settings say."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.analysis.extrapolation import fit_inverse_line
from mlpws.analysis.means import mean_and_stderr
from mlpws.arrays import Floats, Integers, spread_indices
from mlpws.channels.protocol import Channel
from mlpws.estimators.filter_choice import first_filter, tuned_filter
from mlpws.estimators.input_law import InputLaw
from mlpws.estimators.job import Job
from mlpws.result import Bound, Ladder, Result, weakest
from mlpws.settings.smc import Bracketing, ExtrapolateSmc, PaperSmc
from mlpws.smc.filter import FilterTrace, ParticleFilter

# For measuring a gap.
_FEWEST_TRIALS, _MOST_TRIALS = 32, 256
_POOR_FIT = 0.01


def marginalise(job: Job, law: InputLaw, channels: Sequence[Channel]) -> Result:
    smc = job.method.smc
    filters = [
        first_filter(job, fold, process, channel)
        for fold, (process, channel) in enumerate(zip(law.processes, channels, strict=True))
    ]
    match smc:
        case PaperSmc():
            result = _plain_only(job, _resized(filters, smc.particles))
        case ExtrapolateSmc():
            result = _extrapolated(job, filters, smc.particles)
        case Bracketing():
            result = _pinned_and_plain(job, filters, smc)
    return replace(
        result,
        bound=weakest(result.bound, law.bound),
        warnings=law.warnings + result.warnings,
        checks=law.checks,
    )


def _resized(filters: Sequence[ParticleFilter], particles: int) -> list[ParticleFilter]:
    return [replace(each, particles=particles) for each in filters]


def _extrapolated(job: Job, filters: Sequence[ParticleFilter], counts: Sequence[int]) -> Result:
    plain, pinned = (
        [_test_pass(job, _resized(filters, count), pin) for count in counts] for pin in (False, True)
    )
    groups = job.data.test.groups
    line = fit_inverse_line(np.array(counts), np.stack([trace.information for trace in plain], axis=1))
    result = _result_of_trace(job, _resized(filters, counts[-1]), plain[-1], "asymptotic", line.intercepts)
    (plain_mean, plain_stderr), (pinned_mean, pinned_stderr) = (
        mean_and_stderr(np.hstack([trace.information for trace in traces]), groups)
        for traces in (plain, pinned)
    )
    rungs, steps = np.repeat(counts, result.length), np.tile(result.curve.step, len(counts))
    slope, slope_stderr = mean_and_stderr(line.slopes, groups)
    warnings = []
    if line.p_values[-1] < _POOR_FIT:
        warnings.append(
            f"The estimates are not linear in 1/M (p = {line.p_values[-1]:.1g}), so the intercept is biased; "
            "raise smc.particles, or use smc=auto."
        )
    curve = replace(
        result.curve,
        mi_plain=plain_mean[-result.length :],
        slope=slope,
        slope_stderr=slope_stderr,
        fit_p_value=line.p_values,
    )
    return replace(
        result,
        mi_plain=float(plain_mean[-1]),
        curve=curve,
        ladder=Ladder(rungs, steps, plain_mean, plain_stderr, pinned_mean, pinned_stderr),
        warnings=result.warnings + warnings,
    )


def _plain_only(job: Job, filters: Sequence[ParticleFilter]) -> Result:
    result = _result_of_trace(job, filters, _test_pass(job, filters, pinned=False), "asymptotic")
    return replace(result, mi_plain=result.mi, curve=replace(result.curve, mi_plain=result.curve.mi))


def _pinned_and_plain(job: Job, filters: Sequence[ParticleFilter], smc: Bracketing) -> Result:
    filters = [tuned_filter(job, fold, each, smc) for fold, each in enumerate(filters)]
    pinned = _test_pass(job, filters, pinned=True)
    result = _result_of_trace(job, filters, pinned, "strict")

    subset = spread_indices(
        result.n_trials, smc.plain_trials or min(max(result.n_trials // 4, _FEWEST_TRIALS), _MOST_TRIALS)
    )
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


def _result_of_trace(
    job: Job,
    filters: Sequence[ParticleFilter],
    trace: FilterTrace,
    bound: Bound,
    information: Floats | None = None,
) -> Result:
    largest = max(filters, key=lambda each: each.particles)
    result = job.result_of_trials(
        trace.information if information is None else information,
        bound,
        [],
        particles=largest.particles,
        scheme=largest.scheme.model_dump(),
    )
    curve = replace(result.curve, ess=trace.ess.mean(axis=0), resampled=trace.resampled.mean(axis=0))
    return replace(result, curve=curve)
