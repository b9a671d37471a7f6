"""The last stage: from each trial's score to the curve, the rate, their errors and the findings."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT, Checks, Curve
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.options import Option
from mlpws.core.significance import p_value
from mlpws.core.trials import Trials
from mlpws.io.results.estimate import Estimate, sentences
from mlpws.io.results.record import installed_version
from mlpws.models.outputs.kinds import count_output, count_units, kinds_of
from mlpws.problems.series.checks.baseline import Baseline, linear_baseline
from mlpws.problems.series.checks.curvature import curvature_findings
from mlpws.problems.series.checks.drift import course_of, drift_findings, independent_groups
from mlpws.problems.series.checks.granger import granger_rate
from mlpws.problems.series.checks.model_checks import with_model_checks
from mlpws.problems.series.checks.verdicts import few_groups_findings, model_findings
from mlpws.problems.series.dataset import Dataset, median_shift
from mlpws.problems.series.encoding.reading import IN_BRIEF, Reader
from mlpws.problems.series.rate import secant_rates, secant_steps
from mlpws.problems.series.scores import Scores
from mlpws.problems.series.scoring.local import local_values
from mlpws.problems.series.scoring.upper_bound import with_upper_bound
from mlpws.settings.models import AutoModel
from mlpws.settings.run import Method

_CHANCE_OF_A_FIT = 1.0  # nats in all, which one weight that is kept by chance gains or loses
_MOST_SPIKES_A_STEP = 1.0  # on average, for each cell; larger counts are not taken for spikes


def check_scorable(data: Dataset, method: Method) -> None:
    """Refuse what `summarise` could not finish, before any time goes into it."""
    secant_steps(data, method.rate_start)
    if len(np.unique(data.groups)) < 2:
        raise MlpwsError(
            "The test trials all lie in one stretch of time, which gives no error; raise n_test."
        )


@dataclass(frozen=True)
class _Slope:
    """The slope of the information against time after the onset, in bits per unit of time."""

    bits: float
    stderr: float
    of_trials: Floats
    start: int  # the steps of the onset
    middle: int  # of the other steps


def summarise(data: Dataset, method: Method, scores: Scores) -> Estimate:
    """Turn the scores of the test trials into a result: first the total, then the rate, and last the findings."""
    if not np.isfinite(scores.information).all():
        raise MlpwsError(
            "The estimate is not finite; look for extreme values in the data, or try another model."
        )
    learned = scores.learned
    if learned and learned.realigned:
        data = learned.realigned
    groups = independent_groups(scores.information[:, -1], data.groups) if _is_recorded(data) else data.groups
    result = _total(data, method, scores, groups)

    can_have_rate = _can_have_rate(data)
    baseline = None
    if can_have_rate:
        result, baseline = _with_linear_analysis(result, data, scores)
    slope = None
    rate_findings: list[Finding] = []
    if method.estimator.gives_rate:
        slope = _slope(data, method, scores, groups)
        local = None if scores.increments is None else local_values(data, scores.increments, slope.start)
        result = replace(result, rate_start=slope.start, trial_rates=slope.of_trials, local=local)
        if can_have_rate:
            result, rate_findings = _with_rate(result, data, scores, slope, groups)
    if scores.upper is not None:
        result = with_upper_bound(result, scores.upper, groups)

    findings = [
        *data.findings,
        *(learned.findings if learned else ()),
        *scores.findings,
        *scores.particle_findings,
        *rate_findings,
        *few_groups_findings(groups),
    ]
    if learned and slope:
        findings += model_findings(
            result,
            slope.bits,
            slope.stderr,
            # Only for a Gaussian stimulus is the baseline a lower bound, which the model ought to reach.
            baseline if scores.is_input_gaussian else None,
            columns=len(data.cells),
            is_raced=isinstance(method.model, AutoModel),
        )
    return replace(result, findings=findings, warnings=sentences(findings))


def _total(data: Dataset, method: Method, scores: Scores, groups: Integers) -> Estimate:
    """Return the result with its curve, its total and how they were obtained, but as yet no rate and no findings."""
    dt = data.dt or 1.0
    learned = scores.learned
    information = scores.information
    steps = scores.durations
    means, stderrs = mean_and_stderr(information, groups)
    least = _least_error(data, scores)
    curve = Curve(steps, steps * dt, means, np.hypot(stderrs, least * steps / steps[-1]), **scores.columns)
    bias = 0 if curve.bias is None else curve.bias[-1]
    return Estimate(
        version=installed_version(),
        estimator=method.estimator.name,
        dataset=data.name,
        simulated=data.simulated,
        quantity=data.quantity,
        covariates=data.covariates,
        is_frozen=data.is_frozen,
        p_value=p_value(information[:, -1] - bias, groups, least),
        mi=float(curve.mi[-1]),
        mi_stderr=float(curve.mi_stderr[-1]),
        mi_plain=None if curve.mi_plain is None else float(curve.mi_plain[-1]),
        gap_stderr=scores.gap_stderr,
        bound=scores.bound,
        input_excess_bits=scores.input_excess_bits,
        input_entropy_bits=None if scores.input_entropy is None else scores.input_entropy * BITS_PER_NAT / dt,
        time_unit="s" if data.dt else "step",
        is_unit_assumed=data.is_unit_assumed,
        length=data.length,
        warmup=_warmup(data),
        shift=median_shift(data.folds),
        n_trials=len(information),
        model=learned.description if learned else None,
        model_summary=learned.summary if learned else None,
        input_law=scores.checks.input_law,
        power=scores.power,
        folds=len(data.folds),
        particles=scores.particles,
        scheme=scores.scheme,
        seed=method.seed,
        curve=curve,
        checks=_evidence(data, method, scores),
        trial_bits=information[:, -1] * BITS_PER_NAT,
        trial_groups=data.groups,
        ladder=scores.ladder,
        channels=tuple(learned.trained) if learned else (),
        val_loss=learned.val_loss if learned else None,
    )


def _evidence(data: Dataset, method: Method, scores: Scores) -> Checks:
    """Gather what the report shows of the data, the races and the fit of any learned channels."""
    test = data.folds[0].test
    checks = replace(scores.checks, stretch=(test.s[0, :, :3], test.x[0, :, :200]), race=scores.table)
    learned = scores.learned
    if learned is None:
        return checks
    checks = replace(
        checks,
        race=[*learned.table, *scores.table],
        fold_models=[each.description for each in learned.trained],
        read_encoding=Reader.of(data, [each.channel for each in learned.trained], IN_BRIEF),
    )
    seed = method.seed if data.quantity == "mutual_information" else None
    return with_model_checks(checks, [each.channel for each in learned.trained], data.folds, seed)


def _least_error(data: Dataset, scores: Scores) -> float:
    """Return the error, in nats a trial, that a learned channel adds to that of the test data.

    A fit that keeps no weight scores zero on every trial and so shows no scatter, where another fit might keep some.
    """
    return _CHANCE_OF_A_FIT / len(scores.information) if scores.learned and _is_recorded(data) else 0.0


def _is_recorded(data: Dataset) -> bool:
    """Whether the trials were cut from a recording, so that they have an order in time."""
    return data.folds[0].test.places is not None


def _warmup(data: Dataset) -> int:
    return max(split.test.warmup for split in data.folds)


def _can_have_rate(data: Dataset) -> bool:
    """Whether a rate means anything. A stimulus that never changes within a trial has only a total."""
    if data.needs_rate or _warmup(data) or data.length == 1:
        return True
    return any(np.ptp(split.test.s, axis=1).any() for split in data.folds)


def _slope(data: Dataset, method: Method, scores: Scores, groups: Integers) -> _Slope:
    dt = data.dt or 1.0
    start, middle = secant_steps(data, method.rate_start)
    of_trials = secant_rates(scores.information, scores.durations, start, dt)
    bits, stderr = map(float, mean_and_stderr(of_trials, groups))
    least = _least_error(data, scores) * BITS_PER_NAT / ((data.length - start) * dt)
    return _Slope(bits, float(np.hypot(stderr, least)), of_trials, start, middle)


def _with_rate(
    result: Estimate, data: Dataset, scores: Scores, slope: _Slope, groups: Integers
) -> tuple[Estimate, list[Finding]]:
    """Give the result its slope as the rate, and return with it any warnings that this rate does not last."""
    per_spike, per_spike_stderr = _bits_a_spike(data, slope, groups)
    curved = _curvature(data, scores, slope, groups)
    course = course_of(slope.of_trials, data.groups) if _is_recorded(data) else None
    result = replace(
        result,
        rate_bits=slope.bits,
        rate_bits_stderr=slope.stderr,
        is_curved=bool(curved),
        bits_per_spike=per_spike,
        bits_per_spike_stderr=per_spike_stderr,
        checks=replace(result.checks, course=course),
    )
    return result, [*curved, *drift_findings(course, slope.bits, data.shown_unit)]


def _curvature(data: Dataset, scores: Scores, slope: _Slope, groups: Integers) -> list[Finding]:
    """Test whether the curve is straight. The benchmarks, whose trials are as long as the paper's, are not tested."""
    information = scores.information
    if scores.upper is not None:
        # A reaction network forgets its known first state only in time. The truth lies between its two bounds.
        information = (information + scores.upper) / 2
        remedy = f"quote the information in a whole trial, or raise {Option('dataset.duration')}"
    elif not _is_recorded(data):
        return []
    elif data.folds[0].test.warmup:
        remedy = "score longer windows, by raising length"
    else:
        remedy = "quote the information in a whole trial, or record longer trials"
    return curvature_findings(data, information, scores.durations, slope.start, slope.middle, groups, remedy)


def _with_linear_analysis(
    result: Estimate, data: Dataset, scores: Scores
) -> tuple[Estimate, Baseline | None]:
    """Give the result its linear baseline, and return with it the analysis of coherence if it came from one."""
    dt = data.dt or 1.0
    trials = _unfitted_trials(data, scores)
    if data.is_conditioned:
        rate = granger_rate(trials)
        return replace(result, linear_rate_bits=None if rate is None else rate / dt), None
    baseline = linear_baseline(trials)
    if baseline is None:
        return result, None
    checks = replace(result.checks, spectrum=baseline.spectrum)
    return replace(result, linear_rate_bits=baseline.rate / dt, checks=checks), baseline


def _unfitted_trials(data: Dataset, scores: Scores) -> Trials:
    """Return the trials for the linear analysis.

    A movie is projected as for the first fold, and so judged on the trials that did not choose the projection.
    """
    view = scores.learned.trained[0].view if scores.learned else None
    if view is None or view.projection is None:
        return data.overview or Trials.joined(data.folds[0].parts)
    return Trials.joined([view.of(part) for part in data.folds[0].parts[1:]])


def _bits_a_spike(data: Dataset, slope: _Slope, groups: Integers) -> tuple[float | None, float | None]:
    """Return the information of one spike and its error, which allows for trials with more spikes having more bits."""
    firing_rates = _spikes_a_step(data) / (data.dt or 1.0)
    usual = float(firing_rates.mean())
    if not usual:
        return None, None
    _, stderr = mean_and_stderr(slope.of_trials - slope.bits * firing_rates / usual, groups)
    return slope.bits / usual, float(stderr) / usual


def _spikes_a_step(data: Dataset) -> Floats:
    """Return each test trial's mean count of spikes in a step, over all cells together.

    It is zero unless the responses look like spikes, which are small counts that start from zero.
    """
    x = np.concatenate([split.test.x[:, split.test.warmup :] for split in data.folds])
    no_spikes = np.zeros(len(x))
    if x.min() != 0:
        return no_spikes
    kinds = kinds_of(x)
    if not count_output(kinds):
        return no_spikes
    origins, units = count_units(kinds)
    counts = x.mean(axis=1, dtype=float) / units
    if origins.any() or counts.mean() > _MOST_SPIKES_A_STEP:
        return no_spikes
    return np.asarray(counts.sum(axis=1))
