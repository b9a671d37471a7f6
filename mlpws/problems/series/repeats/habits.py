"""How each repeat differs from the rest throughout, as under a gain that changes slowly.

What lasts through a whole repeat is learned once, so a rate takes it as known: both to the prediction that knows the
stimulus, and to the one that does not.
"""

import numpy as np

from mlpws.core.arrays import Floats, standardised
from mlpws.core.policy import POLICY
from mlpws.problems.series.repeats.clues import Places
from mlpws.problems.series.repeats.refits import Refit

_PARTS = 5  # into which the windows are dealt; each is predicted from the others
_LAGS = 4  # of the response's own past, which predict it without the stimulus
_FARTHEST = 5.0  # standard deviations, at which an outlier is clipped


def habit_clue(fit: Refit, parameter: int, terms: Floats, places: Places, importance: Floats) -> Floats:
    """Return by how much a parameter would move, if each repeat had its own weights for the `[term, sample]` terms.

    The weights are one Newton step, from the other windows. The result is `[1, sample]`, or `[0, sample]` unless the
    repeats clearly differ.
    """
    terms = np.vstack([np.ones(terms.shape[1]), standardised(terms.T).T])
    pulls, weights = importance * fit.slopes[:, parameter], importance * np.square(fit.roots[:, parameter])
    cells, size = _PARTS * places.repeats + places.windows % _PARTS, _PARTS * (places.repeats.max() + 1)

    def from_other_parts(values: Floats) -> Floats:
        sums = np.bincount(cells, values, size).reshape(-1, _PARTS)
        return (sums.sum(axis=1, keepdims=True) - sums).ravel()

    gradients = np.array([from_other_parts(pulls * each) for each in terms]).T
    curvatures = np.array([[from_other_parts(each * other) for other in terms] for each in weights * terms]).T
    steps = np.linalg.solve(curvatures + np.eye(len(terms)), gradients[..., None])[..., 0]
    clue = np.einsum("st,ts->s", steps[cells], terms)
    is_clear = pulls @ clue > POLICY.sigmas * np.sqrt(np.square(pulls * clue).sum())
    return clue[None] if is_clear else terms[:0]


def gain_without_stimulus(values: Floats, warmup: int) -> Floats:
    """Return what a prediction from the response's own past gains by knowing each repeat's mean and spread.

    `values` are `[window, repeat, time]`, and the result is in nats a step for each window.
    """
    lags = min(_LAGS, warmup)
    rows = np.lib.stride_tricks.sliding_window_view(
        values[..., warmup - lags :] - values.mean(), lags + 1, axis=2
    )
    flat = rows.reshape(-1, lags + 1).astype(float)
    errors = rows[..., -1] - rows[..., :-1] @ np.linalg.lstsq(flat[:, :-1], flat[:, -1])[0]
    errors = standardised(standardised(errors, (0, 1, 2)).clip(-_FARTHEST, _FARTHEST), (0, 1, 2))
    means, squares = errors.mean(axis=2), np.square(errors).mean(axis=2)
    # Each window is judged by the mean and the variance of its repeat in the other windows.
    mean, square = ((each.sum(axis=0) - each) / max(len(each) - 1, 1) for each in (means, squares))
    variance = np.maximum(square - mean**2, POLICY.negligible)
    gains = (squares - np.log(variance) - (squares - 2 * mean * means + mean**2) / variance).mean(axis=1) / 2
    return gains if gains.sum() > 0 else np.zeros(len(gains))
