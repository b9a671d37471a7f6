"""What a finished estimate says about itself: whether its errors are sure, and whether its learned model is sound."""

from collections.abc import Iterator

import numpy as np

from mlpws.core.arrays import Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.io.results.record import Record
from mlpws.problems.series.checks.baseline import Baseline

_MOST_BITS = 24  # a step and a column; single precision resolves no more
_OVERFIT = (
    0.3  # the share of the information by which a model may fit its training data better than test data
)
_LEAST_OVERFIT = 0.005  # nats a step; less does not matter, however small the information is
_SHORTFALL = 0.85  # the share of the linear baseline that the rate has to reach


def few_groups_findings(groups: Integers) -> list[Finding]:
    """Warn if the standard errors rest on too few independent groups of trials."""
    count = len(np.unique(groups))
    if count >= POLICY.fewest_groups:
        return []
    cause = f"The standard errors rest on only {count} independent trials or stretches, and are themselves uncertain"
    return [Finding("few_groups", cause, "use a longer recording, or more trials", {"groups": count})]


def model_findings(
    result: Record, slope: float, stderr: float, baseline: Baseline | None, columns: int, is_raced: bool
) -> Iterator[Finding]:
    """Say whether a learned channel failed, found nothing, overfits, or falls short of a linear analysis.

    Args:
        result: The estimate, with its `checks`.
        slope: That of the information against time, in bits per unit of time.
        stderr: The error of that slope.
        baseline: The linear baseline, where it is a lower bound.
        columns: How many the response has.
        is_raced: Whether the channel was chosen by a race, so that to recommend one would not help.
    """
    or_race = "" if is_raced else f", or let {Option('model', 'auto')} choose the model"
    yield from _failure(result, slope, stderr, columns)
    yield from _overfitting(result, or_race)
    if baseline:
        yield from _shortfall(result, slope, stderr, baseline, or_race)


def _failure(result: Record, slope: float, stderr: float, columns: int) -> Iterator[Finding]:
    bits_a_step = slope * result.curve.step_time
    is_surely_negative = (
        slope < -POLICY.sigmas * stderr and bits_a_step < -POLICY.negligible and result.mi < 0
    )
    if bits_a_step > _MOST_BITS * columns:
        cause = "The result is larger than any measurement could resolve, so a model failed on the test data"
        yield Finding("model_failed", cause, "look for artefacts in the recording", {"rate_bits": slope})
    elif is_surely_negative or bits_a_step < -1:
        cause = (
            "The result is clearly negative, which information never is, so the model failed on the test data"
        )
        remedy = "look for drift or artefacts in the recording, or record more"
        yield Finding("model_failed", cause, remedy, {"rate_bits": slope})
    elif slope <= 2 * stderr and result.mi <= 2 * result.mi_stderr:
        cause = "This model found no information. As a lower bound can be zero or negative, there may still be some"
        remedy = "check that the stimulus and the response are aligned in time, or record more"
        yield Finding("nothing_found", cause, remedy, is_note=True)


def _overfitting(result: Record, or_race: str) -> Iterator[Finding]:
    nats, stderr = result.checks.training_advantage
    if nats > max(POLICY.sigmas * stderr, _OVERFIT * abs(result.mi) / result.length, _LEAST_OVERFIT):
        unit = result.shown_unit
        to_rate = BITS_PER_NAT / result.curve.step_time
        excess = f"{nats * to_rate * unit.size:.3g} ± {unit.rate_text(stderr * to_rate, 2)}"
        cause = (
            f"The model fits its training data better than new data, by {excess}, "
            "so the true information may be much higher than the result"
        )
        yield Finding("overfitting", cause, f"record more{or_race}", {"nats": nats, "nats_stderr": stderr})


def _shortfall(
    result: Record, slope: float, stderr: float, baseline: Baseline, or_race: str
) -> Iterator[Finding]:
    dt = result.curve.step_time
    linear = baseline.broadband_rate / dt
    error = np.hypot(baseline.stderr / dt, stderr)
    # The baseline also counts what the onset of a trial conveys.
    found = max(slope, result.mi * BITS_PER_NAT / result.curve.time[-1])
    if found + POLICY.sigmas * error < _SHORTFALL * linear:
        cause = (
            f"The rate lies clearly below the {result.shown_unit.rate_text(linear)} that a linear analysis gives. "
            "Either the model has missed something, or the stimulus is not Gaussian noise and that figure is too high"
        )
        remedy = f"raise {Option('dataset.warmup')} if the response has a long memory{or_race}"
        yield Finding("below_baseline", cause, remedy, {"linear_rate_bits": linear})
