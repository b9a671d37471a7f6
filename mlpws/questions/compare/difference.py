"""The difference between two estimates, with an error that allows for shared test trials and for slow changes."""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.curves import BITS_PER_NAT
from mlpws.io.results.record import Record
from mlpws.questions.compare.slow_changes import long_run_variance
from mlpws.questions.compare.t_tests import Difference, Variance

_BLOCKS_OF_TIME = (
    32  # into which the repeats of frozen noise are cut; about as many as a recording has stretches
)


def difference(a: Record, b: Record, as_rate: bool, *, is_paired: bool, is_in_time_order: bool) -> Difference:
    """Return a - b.

    Args:
        a, b: Estimates that still hold the scores of their test trials.
        as_rate: Whether to compare their rates, and not their totals.
        is_paired: Whether test trials with the same group had the same stimulus in both.
        is_in_time_order: Whether the groups follow each other in a recording, and so may resemble their neighbours.
    """
    samples = _totals(_by_group(a, as_rate), _by_group(b, as_rate), is_paired)
    found = steady = Variance(
        sum(float(each @ each) * len(each) / (len(each) - 1) for each in samples),
        max(min(map(len, samples)) - max(a.n_strata, b.n_strata), 1),
    )
    if is_in_time_order:
        found = _with_slow_changes(samples)
    # A group of frozen noise holds all the showings of one stretch, and so hides what changes from repeat to repeat.
    if is_in_time_order and (a.is_frozen or b.is_frozen) and a.local and b.local:
        over_time = _with_slow_changes(_totals(_by_time(a, as_rate), _by_time(b, as_rate), is_paired))
        found = max(found, over_time, key=lambda each: each.reach)
    least = 2 * least_variance(a, as_rate)
    return Difference(
        a.in_bits(as_rate)[0] - b.in_bits(as_rate)[0],
        float(np.sqrt(found.value + least)),
        found.freedom,
        float(np.sqrt((found.value + least) / (steady.value + least))),
    )


def least_variance(result: Record, as_rate: bool) -> float:
    """Return the variance of a nat in all the trials, which a weight that is kept by chance gains or loses."""
    duration = (result.length - (result.rate_start or 0)) * result.curve.step_time if as_rate else 1
    return float((BITS_PER_NAT / (result.n_trials * duration)) ** 2)


def _with_slow_changes(samples: Sequence[Floats]) -> Variance:
    return Variance.of_sum([long_run_variance(each) for each in samples])


def _totals(ours: tuple[Floats, Integers], theirs: tuple[Floats, Integers], is_paired: bool) -> list[Floats]:
    """Sum the deviations of two estimates by their groups: of each apart, or of their difference if they are paired."""
    samples = [ours, theirs]
    if is_paired:
        samples = [(np.r_[ours[0], -theirs[0]], np.r_[ours[1], theirs[1]])]
    return [
        np.bincount(np.unique(groups, return_inverse=True)[1], values).astype(float)
        for values, groups in samples
    ]


def _by_group(result: Record, as_rate: bool) -> tuple[Floats, Integers]:
    """Return what each test trial adds to the error of the mean, and its group."""
    values = np.asarray(result.trial_rates if as_rate else result.trial_bits)
    return (values - values.mean()) / len(values), np.asarray(result.trial_groups)


def _by_time(result: Record, as_rate: bool) -> tuple[Floats, Integers]:
    """Return what each scored step adds to the error of the mean, and its block in the order of the recording."""
    assert result.local
    values = result.local.bits * result.length
    if as_rate:
        values = result.local.bits[result.local.settled] / result.curve.step_time
    return (values - values.mean()) / len(values), np.arange(len(values)) * _BLOCKS_OF_TIME // len(values)
