"""Whether a stimulus depends on the earlier responses, or seems to."""

import numpy as np
import scipy.stats

from mlpws.arrays import Floats, standardised
from mlpws.models.solvers.regression import Moments, lagged

_LAGS = 8
_MOST_REGRESSORS = 200
_MOST_ROWS = 50_000
_CHANCE = 1e-5
_LEAST_EXPLAINED = 0.002


def feedback_share(noise: Floats, s: Floats, x: Floats) -> float:
    """The share of the stimulus's innovations that past responses explain and past stimuli do not.

    It is 0 where chance accounts for it. All arrays are `[trial, time, feature]`.
    """
    lags = min(_LAGS, s.shape[1] // 2, max(_MOST_REGRESSORS // (s.shape[2] + x.shape[2]), 1))
    if not lags:
        return 0.0
    count, features = 1 + _MOST_ROWS // s.shape[1], noise.shape[2]
    own, other = (lagged(standardised(each[:count], (0, 1))[:, :-1], lags) for each in (s, x))
    moments = Moments.of(noise[:count, lags:], own, other).centred

    def unexplained(end: int) -> tuple[float, int]:
        """By the columns up to `end`, and how many weights that takes."""
        rank = np.linalg.matrix_rank(moments.products[features:end, features:end], 1e-10, hermitian=True)
        return np.trace(moments.regression(features, np.arange(features, end)).covariance), int(rank) + 1

    (without, fewer), (with_x, rank) = map(unexplained, (features + own[0, 0].size, len(moments.mean)))
    if rank == fewer or moments.count < 2 * rank:
        return 0.0
    added, spare = rank - fewer, moments.count - rank
    ratio = (without - with_x) / added / (with_x / spare)
    share = 1 - with_x / without - added / (added + spare)
    significant = scipy.stats.f.sf(ratio, added * features, spare * features) < _CHANCE
    return float(share) if significant and share > _LEAST_EXPLAINED else 0.0
