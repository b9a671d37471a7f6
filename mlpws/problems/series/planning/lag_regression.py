"""The regression that decides which lags of a stimulus add anything to the response's own past."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.special

from mlpws.core.arrays import (
    Flags,
    Floats,
    Integers,
    leaky_integral,
    spread_indices,
    standardised,
)
from mlpws.core.policy import POLICY
from mlpws.models.solvers.regression import Moments

_MOST_VALUES = 3_000_000  # of the stimulus's lags, which limits the cost
_SHARE_A_STEP = (
    1e-4  # of the whole dependence, which a lag has to add for each step that it lies from the peak
)
_SLOW_SHARE = 0.01  # of the whole dependence, which a slow memory has to add


@dataclass(frozen=True)
class Sample:
    """The part of a recording that a fold may look at, with its segments laid end to end."""

    s: Floats  # [time, feature]
    x: Floats
    known: Flags  # [time]; the other steps hold anything
    reach: int  # the longest lag to look for, either way
    run: int  # steps of an unbroken stretch
    earliest: int | None = None  # the shortest lag that may be used
    clock: Floats | None = None  # [time, feature]; what was subtracted from the two signals


class LagRegression:
    """A regression of the response on its own past, and on these `lags` of the stimulus.

    Gains are in nats a step. `gain` is what all the lags add to the response's past, or 0 if chance could give as much.
    A step is used only if the lags `around` the `peak`, which reach `near` steps to either side of it, are all known.
    """

    def __init__(
        self, s: Floats, x: Floats, sample: Sample, lags: Integers, around: Integers, peak: int, near: int
    ) -> None:
        self._s, self._x, self._lags, self._reach = s, x, lags, sample.reach
        history = np.arange(1, min(near, 16) + 1)
        margin = np.abs(lags).max() + near
        known = np.pad(sample.known, margin)
        is_whole = np.all([np.roll(known, lag) for lag in (0, *history, *around)], axis=0)
        rows = np.flatnonzero(is_whole) - margin
        self._rows = rows[spread_indices(len(rows), max(_MOST_VALUES // (len(lags) * len(s)), 5000))]
        steps = np.arange(len(sample.known))
        # For each row, the steps since the last unknown one.
        self._known_for = (steps - np.maximum.accumulate(np.where(sample.known, -1, steps)))[self._rows]
        given = [self._lagged(x, history)]
        if sample.clock is not None:
            # A line that was taken out of only one signal would make a copy of the other at every period.
            given.append(self._lagged(standardised(sample.clock).T, np.union1d(around, np.r_[0, history])))
        self._design = np.hstack([*given, self._lagged(s, lags), self._lagged(x, np.array([0]))])
        self._own = sum(each.shape[1] for each in given)  # columns before those of the stimulus
        self.gain = 0.0
        if len(self._rows) > 2 * self._design.shape[1]:
            self._moments = Moments.of(self._design[:, None]).centred
            self.gain = self._sure_gain(peak)

    def _sure_gain(self, peak: int) -> float:
        """Return the gain of all lags, or of the three nearest the `peak`, if either is beyond chance; or else 0."""
        lags = self._lags
        weights_a_lag = len(self._s) * len(self._x)
        weights = len(lags) * weights_a_lag
        of_all = self._gains(np.arange(len(lags))).sum()
        of_nearest = self._gains(np.argsort(np.abs(lags - peak)))[:3].sum()
        if of_all > self._chance(weights) or of_nearest > self._chance(3 * weights_a_lag, len(lags)):
            return float(max(of_all - weights / (2 * len(self._rows)), of_nearest))
        return 0.0

    def last_useful(self, peak: int, direction: int, share: float, first: int | None = None) -> int:
        """Return the farthest lag that is worth its cost, from `peak` to earlier (-1) or later (+1) lags.

        Each has to add `share` of the whole gain. The lags on the other side are given, except any before `first`.
        """
        order = np.arange(len(self._lags))[::direction]
        order = order if first is None else order[self._lags[order] >= first]
        lags, gains = self._lags[order], self._gains(order)
        beyond = (lags - peak) * direction > 0
        cost = 1.5 * len(self._s) * len(self._x) / len(self._rows) + share * self.gain
        worth = np.cumsum(gains[beyond] - cost) - _SHARE_A_STEP * self.gain * np.abs(lags[beyond] - peak)
        # Of many lags, one will seem useful by chance.
        least = self._chance(len(self._s) * len(self._x)) / 2
        if peak >= 0:  # a response that leads its stimulus gets a warning, and so has to be twice as clear
            worth -= least * (lags[beyond] < 0)
        return int(lags[beyond][worth.argmax()]) if len(worth) and worth.max() > least else peak

    def slow_memory(self, shift: int) -> int:
        """Return three times the longest time over which a leaky integral of the stimulus still adds something."""
        # Only long after the last unknown step does an integral hold all that it should.
        settled = self._known_for >= np.median(self._known_for)
        times = 2 ** np.arange(3, int(min(self._reach, np.median(self._known_for) / 4)).bit_length())
        if not len(times):
            return 0

        def integrals(signals: Floats, lag: int) -> Floats:
            leaky = (leaky_integral(signals, np.exp(-1 / time)) / time**0.5 for time in times)
            return np.hstack([self._lagged(each, np.array([lag])) for each in leaky])

        given, target = np.split(self._design, [-len(self._x)], axis=1)
        design = np.hstack([given, integrals(self._x, 1), integrals(self._s, shift), target])[settled]
        if len(design) < 4 * design.shape[1]:
            return 0
        gains = Moments.of(design[:, None]).centred.nested_gains(len(self._x))
        gains = gains[-len(times) * len(self._s) :].reshape(len(times), -1).sum(axis=1)
        # What each time and all longer ones gain together, and with how many weights.
        left = gains[::-1].cumsum()[::-1]
        weights = np.arange(len(times), 0, -1) * len(self._s) * len(self._x)
        matters = left > np.maximum(
            2 * scipy.special.chdtri(weights, POLICY.significance) / (2 * len(design)),
            _SLOW_SHARE * self.gain,
        )
        return 3 * int(times[matters].max(initial=0))

    def _lagged(self, signals: Floats, lags: Integers) -> Floats:
        """Return the signals at these lags, as `[row, lag * signal]`. Beyond the recording they count as unknown."""
        margin = int(np.abs(lags).max(initial=0))
        padded = np.pad(signals, ((0, 0), (margin, margin)))
        found = np.empty((len(lags), len(signals), len(self._rows)), signals.dtype)
        for lag, block in zip(lags, found, strict=True):
            padded.take(self._rows + (margin - lag), axis=1, out=block, mode="clip")
        return found.reshape(len(lags) * len(signals), len(self._rows)).T

    def _gains(self, order: Integers) -> Floats:
        """Return the gain of each lag, given those before it in `order`."""
        size = len(self._s)
        targets = len(self._moments.mean) - len(self._x) + np.arange(len(self._x))
        columns = np.r_[: self._own, self._own + (order[:, None] * size + np.arange(size)).ravel(), targets]
        gains = self._moments.nested_gains(len(self._x), columns)
        return np.asarray(gains[self._own :].reshape(-1, size).sum(axis=1))

    def _chance(self, weights: int, tries: int = 1) -> float:
        """Return the gain that so many useless `weights` exceed at the significance level, in any of the `tries`."""
        return float(scipy.special.chdtri(weights, POLICY.significance / tries)) / (2 * len(self._rows))
