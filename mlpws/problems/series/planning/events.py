"""Whether rare events in one signal go with anything in the other, and at which lags.

Correlations overlook a few events among thousands of steps. So the other signal is read only around the events: its
mean over a few steps, less that over the steps before. Each reading is ranked among those from all over the recording,
which assumes nothing of the noise, and Fisher's method combines the ranks of all events.
"""

import numpy as np
import scipy.special

from mlpws.core.arrays import Flags, Floats, Integers, spread_indices, standardised
from mlpws.core.policy import POLICY
from mlpws.problems.series.planning.detectors import RARE_EVENTS

_WIDTHS = 1, 4, 16, 64  # steps of a reading, for brief and for long responses
_BASELINE = 16  # steps, whose mean adds only 3% to the noise of one step
# Limits on the cost.
_LONGEST_LAG = 256  # steps, either way
_MOST_EVENTS = 100
_MOST_FEATURES = 32  # of more, so many principal components are read
_REFERENCES = 20_000  # readings from all over the recording, among which those at the events are ranked


class Surroundings:
    """The `known` steps of a `[time, feature]` signal, to be read around the events of another."""

    def __init__(self, values: Floats, known: Flags) -> None:
        seen = standardised(values[known])
        if seen.shape[1] > _MOST_FEATURES:
            some = seen[spread_indices(len(seen), _REFERENCES)]
            seen = seen @ np.linalg.eigh(some.T @ some)[1][:, -_MOST_FEATURES:]
        # Sums of the known values before each step.
        self._sums = np.pad(seen.cumsum(axis=0, dtype=float), ((1, 0), (0, 0)))
        self._known = known
        self._counts = np.r_[0, np.cumsum(known)]  # of the known steps before each step
        self._usual: dict[int, Floats] = {}  # for each width, the sorted readings from all over the recording
        steps = spread_indices(len(known), _REFERENCES)
        for width in _WIDTHS:
            if (is_read := self._is_read(steps, width)).any():
                self._usual[width] = np.sort(self._readings(steps[is_read], width), axis=0)

    def linked_lags(self, is_event: Flags) -> Integers:
        """Return the lags after an event at which the signal is unusual beyond chance, the surest first.

        They come from the briefest readings that show anything, which place them best.
        """
        lags = self._unusual_lags(is_event) if RARE_EVENTS.is_on else np.zeros(0, np.int64)
        if len(lags):
            RARE_EVENTS.note_use()
        return lags

    def _unusual_lags(self, is_event: Flags) -> Integers:
        lags = np.arange(-_LONGEST_LAG, _LONGEST_LAG + 1)
        # Each doubling of the lag gets an equal share of the false alarms, since far lags are many and seldom true.
        shares = 1 / (1 + np.abs(lags))
        allowed = POLICY.significance * shares / (shares.sum() * len(_WIDTHS) * self._sums.shape[1])
        for width in self._usual:
            steps = _onsets(is_event & self._known, _BASELINE + width)[:, None] + lags
            chances = self._chances(steps, width) / allowed
            if count := np.count_nonzero(chances < 1):
                return lags[np.argsort(chances, kind="stable")[:count]]
        return lags[:0]

    def _is_read(self, steps: Integers, width: int) -> Flags:
        """Whether all that a reading at these steps needs is known."""
        first, end = (self._counts.take(steps + each, mode="clip") for each in (-_BASELINE, width))
        return np.asarray(end - first == _BASELINE + width)

    def _readings(self, steps: Integers, width: int) -> Floats:
        """Return each feature's mean over `width` steps from these steps on, less its mean just before them."""
        first, middle, end = (
            self._sums[self._counts.take(steps + each, mode="clip")] for each in (-_BASELINE, 0, width)
        )
        # Rounded, so that equal readings of a signal with few levels tie.
        return np.asarray(np.round((end - middle) / width - (middle - first) / _BASELINE, 6))

    def _chances(self, steps: Integers, width: int) -> Floats:
        """Return for each lag of `[event, lag]` steps the least chance of any feature being so high, low or far out."""
        is_read = self._is_read(steps, width)
        readings = self._readings(steps, width)
        count = is_read.sum(axis=0)
        least = np.ones(steps.shape[1])
        for found, usual in zip(np.moveaxis(readings, 2, 0), self._usual[width].T, strict=True):
            low = (1 + np.searchsorted(usual, found, "right")) / (1 + len(usual))
            high = (1 + len(usual) - np.searchsorted(usual, found, "left")) / (1 + len(usual))
            tails = np.array([low, high, np.minimum(2 * np.minimum(low, high), 1)])
            surprise = -np.log(tails).sum(axis=1, where=is_read).min(axis=0)
            least = np.minimum(least, len(tails) * scipy.special.gammaincc(count.clip(min=1), surprise))
        # One coincidence proves nothing, however unusual.
        return np.where(count > 1, least, 1)


def _onsets(is_event: Flags, apart: int) -> Integers:
    """Return the steps of events that come more than `apart` after the last, so that their readings share nothing."""
    steps = np.flatnonzero(is_event)
    onsets = steps[np.diff(steps, prepend=-apart - 1) > apart]
    return onsets[spread_indices(len(onsets), _MOST_EVENTS)]
