"""Whether a stimulus depends on the earlier responses, or seems to."""

import numpy as np
import scipy.fft
import scipy.stats
from numpy.lib.stride_tricks import sliding_window_view

from mlpws.arrays import Floats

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
    count = 1 + _MOST_ROWS // s.shape[1]
    target = noise[:count, lags:].reshape(-1, noise.shape[2])
    own, other = (_standardised_lags(values[:count], lags) for values in (s, x))
    own = np.column_stack([own, np.ones(len(own))])
    (without, fewer), (with_x, rank) = (
        _unexplained(design, target) for design in (own, np.hstack([own, other]))
    )
    if rank == fewer or len(target) < 2 * rank:
        return 0.0
    added, spare, features = rank - fewer, len(target) - rank, target.shape[1]
    ratio = (without - with_x) / added / max(with_x / spare, 1e-300)
    share = 1 - with_x / without - added / (added + spare)
    significant = scipy.stats.f.sf(ratio, added * features, spare * features) < _CHANCE
    return share if significant and share > _LEAST_EXPLAINED else 0.0


def _standardised_lags(values: Floats, lags: int) -> Floats:
    std = values.std(axis=(0, 1))
    standard = (values - values.mean(axis=(0, 1))) / np.where(std > 0, std, 1)
    return sliding_window_view(standard[:, :-1], lags, axis=1).reshape(-1, values.shape[2] * lags)


def _unexplained(design: Floats, target: Floats) -> tuple[float, int]:
    weights, _, rank, _ = np.linalg.lstsq(design, target, rcond=1e-10)
    return float(np.square(target - design @ weights).sum()), int(rank)
