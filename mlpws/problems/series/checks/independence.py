"""Whether a stimulus depends on the earlier responses, or seems to."""

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, standardised
from mlpws.core.policy import POLICY
from mlpws.models.solvers.regression import Moments, lagged

_LAGS = 8  # of the response, in the test
_ORDER = 32  # of the autoregression that removes what a response's own past foretells
_MOST_REGRESSORS = 200
_MOST_ROWS = 50_000  # steps that are tested; of more trials, only the first are taken
_LEAST_EXPLAINED = 0.002  # a smaller share does not matter, however sure it is


def feedback_share(noise: Floats, s: Floats, x: Floats) -> float:
    """Return the share of the stimulus's `noise` that past responses explain and past stimuli do not.

    The noise is what the law of the stimulus fails to predict: its innovations. The share is 0 where an F-test finds
    that chance accounts for it. All arrays are `[trial, time, feature]`.
    """
    lags = min(_LAGS, s.shape[1] // 2, max(_MOST_REGRESSORS // (s.shape[2] + x.shape[2]), 1))
    if not lags:
        return 0.0
    count = 1 + _MOST_ROWS // s.shape[1]
    features = noise.shape[2]
    # The news of x hold something of older stimuli too.
    reach = max(min(_LAGS + _ORDER, s.shape[1] // 4, _MOST_REGRESSORS // s.shape[2]), lags)
    past_s = lagged(standardised(s[:count], (0, 1))[:, :-1], reach)
    past_x = lagged(_news(x[:count])[:, :-1], lags)[:, reach - lags :]
    moments = Moments.of(noise[:count, reach:], past_s, past_x).centred

    def unexplained(end: int) -> tuple[float, int]:
        """Return the variance of the noise that the columns up to `end` leave, and how many weights that takes."""
        rank = np.linalg.matrix_rank(moments.products[features:end, features:end], 1e-10, hermitian=True)
        return np.trace(moments.regression(features, np.arange(features, end)).covariance), int(rank) + 1

    without, fewer_weights = unexplained(features + past_s[0, 0].size)
    with_x, weights = unexplained(len(moments.mean))
    if weights == fewer_weights or moments.count < 2 * weights:
        return 0.0
    added = weights - fewer_weights
    spare = moments.count - weights
    ratio = (without - with_x) / added / (with_x / spare)
    share = 1 - with_x / without - added / (added + spare)
    # Noise whose size varies makes this test too bold, and it voids a declared law, so it is held to far more.
    significant = (
        scipy.special.fdtrc(added * features, spare * features, np.maximum(ratio, 0)) < POLICY.significance**2
    )
    return float(share) if significant and share > _LEAST_EXPLAINED else 0.0


def _news(x: Floats) -> Floats:
    """Return what each column's own past does not foretell.

    The rest must not count, since a hum that both signals hold would foretell the stimulus without any feedback.
    """
    news = standardised(x, (0, 1))
    order = min(_ORDER, x.shape[1] // 4)
    for column in range(x.shape[2]):
        recent = lagged(news[..., [column]], order + 1, is_padded=True)[..., 0]
        news[..., [column]] = recent @ Moments.of(recent[:, order:]).regression(1, ridge=1e-6).residual
    news[:, : order // 2] = 0
    return news
