"""Whether the information grows evenly with time. If it does not, its slope is no lasting rate."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.means import mean_and_stderr
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_rates

_BEND = 2 * POLICY.material  # the share of the rate by which the two halves may differ in slope
_LEAST_BITS = 0.02  # in a whole trial; a smaller bend does not matter
_ONSET = 20.0  # times the rate, beyond which a trial's information comes all at once


def curvature_findings(
    data: Dataset,
    information: Floats,
    steps: Integers,
    start: int,
    middle: int,
    groups: Integers,
    remedy: str,
) -> list[Finding]:
    """Warn if the slope differs before and after `middle`, or if nearly all information comes before `start`.

    Where a trial is too short for the stimulus to change much, the curve has to prove that it is straight.
    `information` is `[trial, duration]` in nats, for the durations in `steps`.
    """
    if not start < middle < data.length:
        return []
    dt = data.dt or 1.0
    test = data.folds[0].test
    early = secant_rates(information, steps, start, dt, middle)
    late = secant_rates(information, steps, middle, dt)
    change, stderr = map(float, mean_and_stderr(late - early, groups))
    rate, rate_stderr = map(float, mean_and_stderr((early + late) / 2, groups))
    onset, onset_stderr = mean_and_stderr(secant_rates(information, steps, 0, dt, start or None), groups)
    least = _LEAST_BITS / (data.length * dt)

    sigmas = -scipy.special.stdtrit(len(np.unique(groups)) - 1, POLICY.significance / 2)
    is_bent = abs(change) > max(sigmas * stderr, _BEND * abs(rate), least)
    least_onset = onset - POLICY.sigmas * onset_stderr
    is_spent = not test.warmup and least_onset > max(_ONSET * (rate + rate_stderr), least)
    is_slow = not test.warmup and _changes_little(test)
    is_unproven = is_slow and abs(change) + 2 * stderr > 2 * _BEND * rate and rate > 2 * rate_stderr
    if not (is_bent or is_spent or is_unproven):
        return []

    unit = data.shown_unit
    cause = f"The information {'does' if is_bent or is_spent else 'may'} not grow evenly with time"
    if is_slow:
        cause += ", as the stimulus changes little within a trial"
    cause += (
        f". Its slope is {unit.rate_text(float(onset))} at first, then {unit.rate_text(early.mean())}, and at last "
        f"{unit.rate_text(late.mean())}, so there may be no lasting rate"
    )
    return [Finding("curved", cause, remedy, {"early": float(early.mean()), "late": float(late.mean())})]


def _changes_little(trials: Trials) -> bool:
    """Whether over three quarters of the stimulus's variance lie between trials, and not within them."""
    between = trials.s.mean(axis=1).var(axis=0).sum()
    return bool(between > 0.75 * trials.s.var(axis=(0, 1)).sum())
