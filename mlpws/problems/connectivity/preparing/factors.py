"""Fluctuations that many signals share, such as a gain that wanders in all cells at once.

Nobody recorded their cause, so each signal's past tells a little of them and would pass for a source. A *factor* is a
weighted sum of the signals that follows such a fluctuation better than any one of them, and so leaves them nothing to
add.
"""

from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, spread_indices, spread_of, standardised
from mlpws.core.policy import POLICY
from mlpws.problems.connectivity.preparing.pasts import Pasts
from mlpws.problems.connectivity.preparing.shapes import Shape
from mlpws.problems.connectivity.preparing.timeline import Timeline
from mlpws.problems.connectivity.preparing.windows import Window

_MOST_FACTORS = 3
_BLOCK = 32  # steps over which the signals are summed, to show what is slow
_FEWEST_SHARING = 3.0  # signals; a factor of fewer would stand in for their own links
_NEAR_LAGS = 4
_LEAST_AT_ONCE = 0.25  # of the covariance at the near lags, which a shared fluctuation has at lag 0 at least


class Factor(NamedTuple):
    """A weighted sum of one shape of the signals."""

    course: Floats  # [place]
    shape: Shape
    weights: dict[int, float]  # by the signal

    def without(self, signal: int, pasts: Pasts) -> Floats:
        """Return the course that the other signals make."""
        own = pasts.summed(Window(signal, 0, 0), self.shape, np.arange(len(self.course)))
        return self.course - self.weights.get(signal, 0.0) * own


class Sharing(NamedTuple):
    """What the signals may share in one shape."""

    is_possible: bool  # false where what they have in common comes with a delay, as it does from links
    is_evident: bool  # true where they go together within a step, which no link with a delay brings about
    factors: list[Factor]


def find_sharing(pasts: Pasts, shape: Shape, count: int, timeline: Timeline) -> Sharing:
    """Return what the first `count` signals share in a shape: in their values, or in the size of their surprises."""
    signals = [signal for signal in range(count) if pasts.has(signal, shape)]
    if len(signals) < 2:
        return Sharing(True, False, [])
    width = min(_BLOCK, timeline.warmup)
    ends = timeline.places[timeline.ages % width == width - 1]
    sums = np.array([pasts.summed(Window(signal, 0, width - 1), shape, ends) for signal in signals])
    sizes, axes = leading_axes(sums, _MOST_FACTORS)
    is_evident, is_delayed = _timing(pasts, shape, dict(zip(signals, axes[0], strict=True)), timeline)
    if is_delayed and not is_evident:
        return Sharing(False, False, [])
    # A signal gauges the factors the better, the less else there is in it.
    own_shares = (1 - sizes[0] * axes[0] ** 2).clip(min=0.01)
    weights = axes[1 / (axes**4).sum(axis=1) > _FEWEST_SHARING] / own_shares / sums.std(axis=1).clip(min=1e-9)
    courses = np.zeros((len(weights), len(timeline.places)), np.float32)
    for signal, own in zip(signals, weights.T, strict=True):
        courses += own[:, None] * pasts.summed(Window(signal, 0, 0), shape, timeline.places)
    lines, spreads = timeline.laid_out(standardised(courses.T).T), spread_of(courses.T)
    factors = [
        Factor(line, shape, dict(zip(signals, (own / spread).tolist(), strict=True)))
        for line, own, spread in zip(lines, weights, spreads, strict=True)
    ]
    return Sharing(True, is_evident, factors)


def leading_axes(rows: Floats, most: int) -> tuple[Floats, Floats]:
    """Return the leading eigenvalues and `[axis, row]` eigenvectors of the correlations of `[row, sample]` values."""
    scaled = standardised(rows[:, spread_indices(rows.shape[1], 200_000)].T)
    sizes, axes = np.linalg.eigh((scaled.T @ scaled).astype(float) / len(scaled))
    return sizes[::-1][:most].astype(np.float32), axes.T[::-1][:most].astype(np.float32)


def _timing(pasts: Pasts, shape: Shape, weights: dict[int, float], timeline: Timeline) -> tuple[bool, bool]:
    """Return whether the signals, so weighted, covary within a step, and whether they do more so over the next few."""
    lags = min(_NEAR_LAGS, timeline.longest_lag)
    # Sums over the signals: of the present, of the near past, and of each signal's products with itself.
    present, past, own_at_once, own_delayed = np.zeros((4, len(timeline.places)), np.float32)
    for signal, weight in weights.items():
        news = pasts.news(signal) if shape == Shape.VALUE else shape
        now, before = (
            pasts.summed(Window(signal, *each), news, timeline.places) for each in ((0, 0), (1, lags))
        )
        now, before = weight * (now - now.mean()), weight * (before - before.mean()) / lags
        present += now
        past += before
        own_at_once += now * now
        own_delayed += now * before
    at_once, delayed = present * present - own_at_once, present * past - own_delayed

    def sigmas(products: Floats) -> float:
        return float(products.mean(dtype=float) / (products.std() + 1e-20) * np.sqrt(len(products)))

    is_there_at_once = sigmas(at_once) > POLICY.sigmas and at_once.mean() > _LEAST_AT_ONCE * delayed.mean()
    return bool(is_there_at_once), sigmas(delayed - at_once) > 2
