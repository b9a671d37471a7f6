"""Finding the covariates that the stimulus or the response drives, and for how long they go on to reveal the stimulus.

If neither signal drives a covariate, its future says nothing of their past that its own past does not. It is then
enough for the law of the stimulus to read that covariate up to the present.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.trials import Driving, Timing
from mlpws.problems.series.planning.detectors import DRIVEN_COVARIATES
from mlpws.problems.series.planning.lag_regression import Sample
from mlpws.problems.series.planning.latency import measure_timing, persistence

# Covariates whose past a measurement allows for. Without one, another may seem driven, which costs only time.
_MOST_OTHERS = 4


class Answer(NamedTuple):
    """How one covariate answers the two signals, in steps. Both are 0 unless it is driven."""

    latency: int = 0
    reach: int = 0  # for how long it goes on to tell of a value of the stimulus


def answers(sample: Sample, features: int) -> list[Answer]:
    """Measure each covariate's answer. The sample's stimulus is the real one's `features`, and then the covariates."""
    s, z = np.split(sample.s, [features], axis=1)
    return [_answer(replace(sample, s=s), z, column) for column in range(z.shape[1])]


def _answer(sample: Sample, z: Floats, column: int) -> Answer:
    covariate = z[:, [column]]
    if not np.ptp(covariate[sample.known]):
        return Answer()
    by_both = replace(sample, s=np.hstack([sample.s, sample.x]), x=covariate, earliest=1)
    timing = measure_timing(_allowing_for(by_both, np.delete(z, column, axis=1)), None)
    if not timing.lags:
        return Answer()
    # A value also shows through the later ones that resemble it. If they oscillate, only a regression tells how far.
    foresight = -measure_timing(replace(sample, s=covariate, x=sample.s, earliest=None), None).shift
    return Answer(timing.shift, max(timing.shift + timing.memory + persistence(sample), foresight))


def own_timing(sample: Sample, features: int) -> Timing:
    """Measure when the response follows the stimulus itself, beyond what the past of the covariates tells."""
    s, z = np.split(sample.s, [features], axis=1)
    return measure_timing(_allowing_for(replace(sample, s=s), z), None)


def _allowing_for(sample: Sample, covariates: Floats) -> Sample:
    """Give the past of some covariates to the sample's regressions, which take it as they do a clock."""
    past = np.roll(covariates[:, :_MOST_OTHERS], 1, axis=0)
    known = past if sample.clock is None else np.hstack([sample.clock, past])
    return replace(sample, clock=known if known.size else None)


def agreed_driving(by_fold: Sequence[Sequence[Answer]]) -> Driving | None:
    """Take the median of the `answers` of all folds, which share most of their data. None if nothing is driven."""
    latencies, reaches = np.quantile(by_fold, 0.5, axis=0, method="higher").T
    if not len(driven := np.flatnonzero(reaches)):
        return None
    DRIVEN_COVARIATES.note_use()
    return Driving(tuple(driven.tolist()), max(int(latencies[driven].min()), 1), int(reaches.max()))
