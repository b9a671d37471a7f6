"""The last stage: from each trial's score to the curve, the rate, their errors and the findings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT, Checks, Course, Curve
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.local import LocalValues
from mlpws.core.means import mean_and_stderr
from mlpws.core.significance import p_value
from mlpws.core.trials import Trials
from mlpws.io.results.estimate import Estimate, sentences
from mlpws.io.results.record import installed_version
from mlpws.models.outputs.kinds import count_output, count_units, kinds_of
from mlpws.problems.series.checks.baseline import Baseline, linear_baseline
from mlpws.problems.series.checks.drift import course_of, independent_groups
from mlpws.problems.series.checks.granger import granger_rate
from mlpws.problems.series.checks.model_checks import with_model_checks
from mlpws.problems.series.checks.verdicts import bend, drift, verdicts
from mlpws.problems.series.dataset import Dataset, median_shift
from mlpws.problems.series.rate import secant_rates, secant_steps
from mlpws.problems.series.scores import Scores
from mlpws.problems.series.scoring.local import local_values
from mlpws.problems.series.scoring.upper_bound import with_upper_bound
from mlpws.runtime import seeds
from mlpws.settings.models import AutoModel
from mlpws.settings.run import Method

_CHANCE_OF_A_FIT = 1.0  # nats in all, which one weight that is kept by chance gains or loses
_MOST_SPIKES_A_STEP = 1.0  # on average, for each cell


def check_scorable(data: Dataset, method: Method) -> None:
    """Refuse what `summarise` could not finish, before any time goes into it."""
    secant_steps(data, method.rate_start)
    if len(np.unique(data.groups)) < 2:
        raise MlpwsError(
            "The test trials all lie in one stretch of time, which gives no error; raise n_test."
        )


@dataclass(frozen=True)
class _Rate:
    """The rate and what goes with it. All is empty for an estimator that gives none."""

    bits: float | None = None
    stderr: float | None = None
    start: int | None = None
    of_trials: Floats | None = None
    course: Course | None = None
    local: LocalValues | None = None
    findings: Sequence[Finding] = ()


def summarise(data: Dataset, method: Method, scores: Scores) -> Estimate:
    data = (scores.learned and scores.learned.realigned) or data
    dt, learned, information = data.dt or 1.0, scores.learned, scores.information
    if not np.isfinite(information).all():
        raise MlpwsError(
            "The estimate is not finite; look for extreme values in the data, or try another model."
        )
    groups = independent_groups(information[:, -1], data.groups) if _is_recorded(data) else data.groups
    steps = scores.durations
    means, stderrs = mean_and_stderr(information, groups)
    least = _least_error(data, scores)
    curve = Curve(steps, steps * dt, means, np.hypot(stderrs, least * steps / steps[-1]), **scores.columns)
    checks = _with_pictures(data, method, scores)
    rate = _rate(data, method, scores, groups) if method.estimator.gives_rate else _Rate()
    linear, baseline = _linear_analysis(data, scores)
    per_spike, per_spike_stderr = _bits_a_spike(data, rate, groups)

    result = Estimate(
        version=installed_version(),
        estimator=method.estimator.name,
        dataset=data.name,
        simulated=data.simulated,
        quantity=data.quantity,
        covariates=data.covariates,
        p_value=p_value(information[:, -1] - (0 if curve.bias is None else curve.bias[-1]), groups, least),
        mi=float(curve.mi[-1]),
        mi_stderr=float(curve.mi_stderr[-1]),
        mi_plain=None if curve.mi_plain is None else float(curve.mi_plain[-1]),
        gap_stderr=scores.gap_stderr,
        bound=scores.bound,
        rate_bits=rate.bits,
        rate_bits_stderr=rate.stderr,
        rate_start=rate.start,
        linear_rate_bits=None if linear is None else linear / dt,
        input_excess_bits=scores.input_excess_bits,
        input_entropy_bits=None if scores.input_entropy is None else scores.input_entropy * BITS_PER_NAT / dt,
        bits_per_spike=per_spike,
        bits_per_spike_stderr=per_spike_stderr,
        time_unit="s" if data.dt else "step",
        length=data.length,
        warmup=max(split.test.warmup for split in data.folds),
        shift=median_shift(data.folds),
        n_trials=len(information),
        model=learned.description if learned else None,
        input_law=checks.input_law,
        power=scores.power,
        folds=len(data.folds),
        particles=scores.particles,
        scheme=scores.scheme,
        seed=method.seed,
        curve=curve,
        checks=replace(
            checks,
            race=[*(learned.table if learned else ()), *scores.table],
            course=rate.course,
            spectrum=baseline.spectrum if baseline else None,
        ),
        trial_rates=rate.of_trials,
        trial_bits=information[:, -1] * BITS_PER_NAT,
        trial_groups=data.groups,
        local=rate.local,
        ladder=scores.ladder,
        channels=tuple(learned.trained) if learned else (),
        val_loss=learned.val_loss if learned else None,
    )
    result = result if scores.upper is None else with_upper_bound(result, scores.upper, groups)
    own = [
        *rate.findings,
        *drift(result),
        *verdicts(
            result,
            groups,
            baseline if scores.is_input_gaussian else None,
            len(data.cells),
            isinstance(method.model, AutoModel),
        ),
    ]
    findings = [*data.findings, *(learned.findings if learned else ()), *scores.findings, *own]
    return replace(result, findings=findings, warnings=sentences(findings))


def _least_error(data: Dataset, scores: Scores) -> float:
    """In nats a trial. A fit that keeps no weight scores zero on every trial, where another might keep some."""
    return _CHANCE_OF_A_FIT / len(scores.information) if scores.learned and _is_recorded(data) else 0.0


def _is_recorded(data: Dataset) -> bool:
    return data.folds[0].test.places is not None


def _rate(data: Dataset, method: Method, scores: Scores, groups: Integers) -> _Rate:
    start, middle = secant_steps(data, method.rate_start)
    rates = secant_rates(scores.information, scores.durations, start, data.dt or 1.0)
    bits, stderr = map(float, mean_and_stderr(rates, groups))
    stderr = float(
        np.hypot(
            stderr, _least_error(data, scores) * BITS_PER_NAT / ((data.length - start) * (data.dt or 1.0))
        )
    )
    increments = scores.increments
    local = None if increments is None else local_values(data, increments, start)
    if not _is_recorded(data):
        return _Rate(bits, stderr, start, rates, local=local)
    bends = bend(data, scores.information, scores.durations, start, middle, groups)
    return _Rate(bits, stderr, start, rates, course_of(rates, data.groups), local, bends)


def _linear_analysis(data: Dataset, scores: Scores) -> tuple[float | None, Baseline | None]:
    """The linear rate in bits a step, and the coherence estimate if that is where it came from."""
    trials = _unfitted_trials(data, scores)
    if data.is_conditioned:
        return granger_rate(trials), None
    baseline = linear_baseline(trials)
    return baseline.rate if baseline else None, baseline


def _with_pictures(data: Dataset, method: Method, scores: Scores) -> Checks:
    test = data.folds[0].test
    checks = replace(scores.checks, stretch=(test.s[0, :, :3], test.x[0, :, :200]))
    if scores.learned is None:
        return checks
    rng = seeds.generator(method.seed, "model check")
    return with_model_checks(
        checks,
        [each.channel for each in scores.learned.trained],
        data.folds,
        None if data.quantity != "mutual_information" else rng,
    )


def _unfitted_trials(data: Dataset, scores: Scores) -> Trials:
    """A movie is projected as for the first fold, and so judged on the trials that did not choose the projection."""
    view = scores.learned.trained[0].view if scores.learned else None
    if view is None or view.projection is None:
        return data.overview or Trials.joined(data.folds[0].parts)
    return Trials.joined([view.of(part) for part in data.folds[0].parts[1:]])


def _bits_a_spike(data: Dataset, rate: _Rate, groups: Integers) -> tuple[float | None, float | None]:
    """With its error, which allows for trials with more spikes having more bits."""
    spikes = _spikes_a_step(data) / (data.dt or 1.0)
    if rate.bits is None or rate.of_trials is None or not (usual := float(spikes.mean())):
        return None, None
    _, stderr = mean_and_stderr(rate.of_trials - rate.bits * spikes / usual, groups)
    return rate.bits / usual, float(stderr) / usual


def _spikes_a_step(data: Dataset) -> Floats:
    """In each trial, of all cells together. Zero unless the responses look like spikes: mostly few counts from zero."""
    x = np.concatenate([split.test.x[:, split.test.warmup :] for split in data.folds])
    if x.min() != 0 or not count_output(kinds := kinds_of(x)):
        return np.zeros(len(x))
    origins, steps = count_units(kinds)
    means = x.mean(axis=1, dtype=float) / steps
    return np.asarray(means.sum(axis=1) * (not origins.any() and means.mean() <= _MOST_SPIKES_A_STEP))
