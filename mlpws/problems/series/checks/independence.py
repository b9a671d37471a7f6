"""Whether a stimulus depends on the earlier responses, or seems to."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, standardised
from mlpws.core.policy import POLICY
from mlpws.models.solvers.regression import Moments, lagged

_LAGS, _ORDER = 8, 32
_MOST_REGRESSORS = 200
_MOST_ROWS = 50_000
_LEAST_EXPLAINED = 0.002


def feedback_share(noise: Floats, s: Floats, x: Floats) -> float:
    """The share of the stimulus's innovations that past responses explain and past stimuli do not.

    It is 0 where chance accounts for it. All arrays are `[trial, time, feature]`.
    """
    lags = min(_LAGS, s.shape[1] // 2, max(_MOST_REGRESSORS // (s.shape[2] + x.shape[2]), 1))
    if not lags:
        return 0.0
    count, features = 1 + _MOST_ROWS // s.shape[1], noise.shape[2]
    # The news of x hold something of older stimuli too.
    reach = max(min(_LAGS + _ORDER, s.shape[1] // 4, _MOST_REGRESSORS // s.shape[2]), lags)
    own = lagged(standardised(s[:count], (0, 1))[:, :-1], reach)
    other = lagged(_news(x[:count])[:, :-1], lags)[:, reach - lags :]
    moments = Moments.of(noise[:count, reach:], own, other).centred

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
    # Noise whose size varies makes this test too bold, and it voids a declared law, so it is held to far more.
    significant = (
        scipy.special.fdtrc(added * features, spare * features, np.maximum(ratio, 0)) < POLICY.significance**2
    )
    return float(share) if significant and share > _LEAST_EXPLAINED else 0.0


def _news(x: Floats) -> Floats:
    """What each column's own past does not foretell. A hum that both signals hold foretells the stimulus too."""
    news, order = standardised(x, (0, 1)), min(_ORDER, x.shape[1] // 4)
    for column in range(x.shape[2]):
        recent = lagged(news[..., [column]], order + 1, is_padded=True)[..., 0]
        news[..., [column]] = recent @ Moments.of(recent[:, order:]).regression(1, ridge=1e-6).residual
    news[:, : order // 2] = 0
    return news
