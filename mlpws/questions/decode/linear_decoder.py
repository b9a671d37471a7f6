"""A decoder that needs no model: ridge regression of the stimulus on the response before and after it.

Particles come from the stimulus's law, so they miss an event that is too rare for that law to learn. A regression
carries any response that stands out over to the stimulus, however rare it is.
"""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, gram, spread_indices, spread_of
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials

_REACHES = 1, 3, 8, 20  # steps of the response, either way
_RIDGES = np.geomspace(1e-5, 10, 13)  # penalties, in units of a feature's variance
_MOST_STEPS = 50_000  # to fit on


@dataclass(frozen=True)
class Regression:
    """A linear map from the response within `reach` steps of a moment to the stimulus at that moment."""

    reach: int
    centre: Floats  # of each feature of the response
    spread: Floats
    weights: Floats  # [feature * lag, feature of the stimulus]
    intercept: Floats

    def mean(self, x: Floats) -> Floats:
        """Return the `[trial, time, feature]` stimulus that these responses tell of."""
        return _around((x - self.centre) / self.spread, self.reach) @ self.weights + self.intercept


def fitted_regression(trials: Trials, steps: slice) -> Regression | None:
    """Fit the regression for these `steps` whose reach and ridge do best by generalised cross-validation.

    None if the response has too many features.
    """
    trials = trials[spread_indices(len(trials), 1 + _MOST_STEPS // trials.length)]
    centre, spread = trials.x.mean(axis=(0, 1)), spread_of(trials.x, (0, 1))
    s = trials.s[:, steps].reshape(-1, trials.s.shape[2])
    targets = s - s.mean(axis=0)
    variances = spread_of(s) ** 2
    tried = []
    for reach in _REACHES:
        if (2 * reach + 1) * len(centre) > min(POLICY.columns, len(s) / 2):
            break
        design = _around((trials.x - centre) / spread, reach)[:, steps].reshape(len(s), -1)
        means = design.mean(axis=0)
        # Along the principal axes of the design, every ridge is solved by one division.
        sizes, axes = np.linalg.eigh(gram(design - means) / len(s))
        covariances = axes.T @ (design.T @ targets) / len(s)
        for ridge in _RIDGES:
            along = covariances / (sizes + ridge)[:, None]
            explained = (along * (2 * covariances - sizes[:, None] * along)).sum(axis=0) / variances
            freedom = (sizes / (sizes + ridge)).sum()
            weights = axes @ along
            found = Regression(reach, centre, spread, weights, s.mean(axis=0) - means @ weights)
            tried.append(((1 - np.mean(explained)) / (1 - freedom / len(s)) ** 2, found))
    return min(tried, key=lambda each: each[0])[1] if tried else None


def _around(x: Floats, reach: int) -> Floats:
    """Return the values around each step, `[trial, time, feature * lag]`, with zeros beyond the ends of a trial."""
    padded = np.pad(x, ((0, 0), (reach, reach), (0, 0)))
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=1).reshape(*x.shape[:2], -1)
