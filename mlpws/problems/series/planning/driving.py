"""Finding the covariates that the stimulus or the response drives, and for how long they go on to reveal the stimulus.

If neither signal drives a covariate, its future says nothing of their past that its own past does not (Sims 1972). It
is then enough for the law of the stimulus to read that covariate up to the present.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.trials import Driving
from mlpws.problems.series.planning.detectors import DRIVEN_COVARIATES
from mlpws.problems.series.planning.lag_regression import Sample
from mlpws.problems.series.planning.latency import measure_timing, persistence

# Other covariates whose past is allowed for. Without one, a covariate may seem driven, which costs only time.
_MOST_OTHERS = 4


def reaches(sample: Sample, features: int) -> list[int]:
    """Return the steps for which each covariate goes on to tell of a value of the stimulus; 0 unless it is driven.

    The sample's stimulus is the real one's `features`, followed by the covariates.
    """
    s, z = np.split(sample.s, [features], axis=1)
    return [_reach(replace(sample, s=s), z, column) for column in range(z.shape[1])]


def _reach(sample: Sample, z: Floats, column: int) -> int:
    covariate = z[:, [column]]
    if not np.ptp(covariate[sample.known]):
        return 0
    others = np.roll(np.delete(z, column, axis=1)[:, :_MOST_OTHERS], 1, axis=0)
    known = others if sample.clock is None else np.hstack([sample.clock, others])
    both = np.hstack([sample.s, sample.x])
    answer = measure_timing(
        replace(sample, s=both, x=covariate, earliest=1, clock=known if known.size else None), 0
    )
    if not answer.lags:
        return 0
    # A value also shows through the later ones that resemble it. If they oscillate, only a regression tells how far.
    foresight = -measure_timing(replace(sample, s=covariate, x=sample.s, earliest=None), None).shift
    return max(answer.memory + persistence(sample), foresight)


def agreed_driving(by_fold: Sequence[Sequence[int]]) -> Driving | None:
    """Take the median of the `reaches` of all folds, which share most of their data. None if nothing is driven."""
    middle = np.quantile(by_fold, 0.5, axis=0, method="higher")
    if not middle.any():
        return None
    DRIVEN_COVARIATES.note_use()
    return Driving(tuple(np.flatnonzero(middle).tolist()), int(middle.max()))
