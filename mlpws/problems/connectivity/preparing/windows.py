"""Windows of lags, over which the past of a signal is summed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers

_FEW_LAGS = 4  # which are quicker to add up than to take from a running total
_ALL_SHARES = 5.5  # the sum of 1 / (width^0.5 (2 + place)^1.5) over all the windows that could be searched


class Window(NamedTuple):
    """The lags of one signal from `first` to `last`. Lag 1 is the step before, and a negative lag lies ahead."""

    signal: int
    first: int
    last: int

    @property
    def width(self) -> int:
        return self.last - self.first + 1

    @property
    def cost(self) -> float:
        """Minus the logarithm of its share among all windows. Early and narrow ones have most."""
        place = (self.first - 1) / max(self.width // 2, 1)
        return math.log(_ALL_SHARES * self.width**0.5 * (2 + place) ** 1.5)


class Windows(NamedTuple):
    """The windows of lags that are searched: every single lag, and overlapping runs of 2, 4, 8 and more."""

    firsts: list[int]
    lasts: list[int]
    costs: Floats
    members: Floats  # [lag, window]; 1 for the lags of each window, from lag 0
    overlaps: Floats  # [lag, window]; the pairs of its lags that lie so far apart


@cache
def windows_up_to(longest_lag: int) -> Windows:
    """Return the windows that reach back no further than this."""
    firsts: list[int] = []
    widths: list[int] = []
    for power in range(max(longest_lag.bit_length() - 1, 1)):
        width = 2**power
        starts = range(1, longest_lag - width + 2, max(width // 2, 1))
        firsts += starts
        widths += [width] * len(starts)
    lasts = [first + width - 1 for first, width in zip(firsts, widths, strict=True)]
    lags = np.arange(longest_lag + 1)[:, None]
    members = (lags >= firsts) & (lags <= lasts)
    overlaps = (widths - lags).clip(min=0) * np.where(lags > 0, 2, 1)
    costs = np.array([Window(0, *lags).cost for lags in zip(firsts, lasts, strict=True)])
    return Windows(firsts, lasts, *(each.astype(np.float32) for each in (costs, members, overlaps)))


def window_sums(line: Floats, first: int, last: int, places: Integers) -> Floats:
    """Return the sum of a line's values over the lags from `first` to `last`, at each of the places."""
    if last - first < _FEW_LAGS:
        sums = line.take(places - first, mode="clip")
        for lag in range(first + 1, last + 1):
            sums += line.take(places - lag, mode="clip")
        return sums
    totals = line.cumsum(dtype=float)
    sums = totals.take(places - first, mode="clip") - totals.take(places - last - 1, mode="clip")
    return sums.astype(np.float32)
