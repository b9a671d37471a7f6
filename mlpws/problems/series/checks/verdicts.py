"""What a finished estimate says about itself: whether its curve is straight, its rate steady, its model sound."""

from collections.abc import Iterator

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.io.results.record import Record
from mlpws.problems.series.checks.baseline import Baseline
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_rates

# Shares of the rate.
_BEND, _DRIFT, _SHORTFALL, _OVERFIT = 2 * POLICY.material, 0.25, 0.85, 0.3
_MOST_BITS = 24  # a step and a column; single precision resolves no more
_LEAST_BITS = 0.02  # of a bend, in a whole trial
_ONSET = 20.0  # times the rate, beyond which a trial's information comes all at once


def verdicts(
    result: Record, groups: Integers, valid_baseline: Baseline | None, columns: int, is_raced: bool
) -> Iterator[Finding]:
    if (count := len(np.unique(groups))) < POLICY.fewest_groups:
        cause = (
            f"The errors rest on only {count} independent trials or stretches, and are themselves uncertain"
        )
        yield Finding("few_groups", cause, "score more data", {"groups": count})
    if result.model is None or result.rate_bits is None or result.rate_bits_stderr is None:
        return
    rate, stderr, unit = result.rate_bits, result.rate_bits_stderr, result.shown_unit
    dt, other_model = result.curve.step_time, "" if is_raced else f", or use {Option('model', 'auto')}"
    if rate * dt > _MOST_BITS * columns:
        cause = "The result is more than any measurement resolves, so the model or the law failed on the test data"
        yield Finding("model_failed", cause, "look for artefacts", {"rate_bits": rate})
    elif (
        rate < -POLICY.sigmas * stderr and rate * dt < -POLICY.negligible and result.mi < 0
    ) or rate * dt < -1:
        cause = (
            "The result is clearly negative, which information never is, so the model failed on the test data"
        )
        yield Finding(
            "model_failed", cause, "look for drift or artefacts, or record more", {"rate_bits": rate}
        )
    elif rate <= 2 * stderr and result.mi <= 2 * result.mi_stderr:
        cause = "This model found no information. As a lower bound can be zero or negative, there may still be some"
        yield Finding("nothing_found", cause, is_note=True)
    gap, gap_stderr = result.checks.training_advantage
    if gap > max(POLICY.sigmas * gap_stderr, _OVERFIT * abs(result.mi) / result.length, 0.005):
        excess = (
            f"{gap * BITS_PER_NAT / dt * unit.size:.3g} ± {unit.rate_text(gap_stderr * BITS_PER_NAT / dt, 2)}"
        )
        cause = f"The model fits its training data better than new data, by {excess}, so the bound is loose"
        numbers = {"nats": gap, "nats_stderr": gap_stderr}
        yield Finding("overfitting", cause, f"record more{other_model}", numbers)
    if valid_baseline:
        linear, error = valid_baseline.broadband_rate / dt, np.hypot(valid_baseline.stderr / dt, stderr)
        # The baseline also counts what the onset of a trial conveys.
        if (
            max(rate, result.mi * BITS_PER_NAT / result.curve.time[-1]) + POLICY.sigmas * error
            < _SHORTFALL * linear
        ):
            cause = (
                f"The rate lies clearly below the linear baseline of {unit.rate_text(linear)}. Either the model "
                "has missed something, or the stimulus is not Gaussian noise, and then that baseline is too high"
            )
            remedy = f"raise {Option('dataset.warmup')} if the response has a long memory{other_model}"
            yield Finding("below_baseline", cause, remedy, {"linear_rate_bits": linear})


def drift(result: Record) -> list[Finding]:
    course, rate = result.checks.course, abs(result.rate_bits or 0)
    if not course or course.p_value > POLICY.significance or np.ptp(course.rates) < _DRIFT * rate:
        return []
    unit = result.shown_unit
    listed = ", ".join(f"{each * unit.size:.3g}" for each in course.rates)
    cause = f"The rate drifts: it is {listed} {unit.of_rates} in the four quarters of the recording"
    numbers = {"lowest": float(course.rates.min()), "highest": float(course.rates.max())}
    return [Finding("drift", cause, "quote it as a mean, or analyse the parts apart", numbers)]


def bend(
    data: Dataset, information: Floats, steps: Integers, start: int, middle: int, groups: Integers
) -> list[Finding]:
    """Where a trial is too short for the stimulus to change much, the curve has to prove that it is straight."""
    if not start < middle < data.length:
        return []
    dt, test = data.dt or 1.0, data.folds[0].test
    early, late = (
        secant_rates(information, steps, start, dt, middle),
        secant_rates(information, steps, middle, dt),
    )
    change, stderr = map(float, mean_and_stderr(late - early, groups))
    rate, rate_stderr = map(float, mean_and_stderr((early + late) / 2, groups))
    least = _LEAST_BITS / (data.length * dt)
    onset, onset_stderr = mean_and_stderr(secant_rates(information, steps, 0, dt, start or None), groups)
    is_spent = not test.warmup and onset - POLICY.sigmas * onset_stderr > max(
        _ONSET * (rate + rate_stderr), least
    )
    is_slow = not test.warmup and test.s.mean(axis=1).var(axis=0).sum() > 0.75 * test.s.var(axis=(0, 1)).sum()
    sigmas = -scipy.special.stdtrit(len(np.unique(groups)) - 1, POLICY.significance / 2)
    is_bent = abs(change) > max(sigmas * stderr, _BEND * abs(rate), least)
    is_unproven = is_slow and abs(change) + 2 * stderr > 2 * _BEND * rate and rate > 2 * rate_stderr
    if not (is_bent or is_unproven or is_spent):
        return []
    unit = data.shown_unit
    slopes = f"{onset * unit.size:.3g} at the onset, "
    slopes += f"then {early.mean() * unit.size:.3g} and {unit.rate_text(late.mean())}"
    cause = (
        f"The information {'does' if is_bent or is_spent else 'may'} not grow evenly ({slopes})"
        f"{', as the stimulus changes little within a trial' * bool(is_slow)}, so there may be no lasting rate"
    )
    remedy = (
        "raise length" if test.warmup else "quote the information in a whole trial, or record longer trials"
    )
    return [Finding("curved", cause, remedy, {"early": float(early.mean()), "late": float(late.mean())})]
