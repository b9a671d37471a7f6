"""Putting events, and a stimulus on its own clock, into bins. Bin k is `[start + k dt, start + (k + 1) dt)`."""

import numpy as np
from numpy.typing import ArrayLike

from mlpws.core.arrays import Floats, Integers

_EDGE_TOLERANCE = 1e-9  # of a bin, by which a time may always miss an edge and still be on it
_EPSILON = float(np.finfo(np.float64).eps)


def bin_index(times: ArrayLike, start: float, dt: float) -> Floats:
    """Return the bin of each time, as a whole float. A time that only rounding puts before an edge is on it."""
    position, slack = _position(times, start, dt)
    return np.floor(position + slack)


def count_events(times: ArrayLike, start: float, dt: float, bins: int) -> Integers:
    """Count the events in each bin. Times may be unsorted; those outside the bins, or NaN, are not counted."""
    index = bin_index(times, start, dt)
    return np.bincount(index[(index >= 0) & (index < bins)].astype(np.intp), minlength=bins)


def bin_stimulus(times: Floats, values: Floats, start: float, dt: float, bins: int) -> Floats:
    """Bin `values`, shaped `[sample]` or `[sample, feature]`, whose increasing `times` are the onsets.

    Samples that come faster than bins are averaged within each bin. Slower frames are held: a bin takes
    the frame that shows at its start, never one that begins later. Bins before the first sample are NaN.
    """
    features = values.reshape(len(values), -1)
    position, slack = _position(times, start, dt)
    showing = np.searchsorted(position - slack, np.arange(bins), side="right") - 1
    binned = features[showing].astype(np.float64, copy=False)
    binned[showing < 0] = np.nan
    if _is_faster_than_bins(position):
        edges = np.searchsorted(position + slack, np.arange(bins + 1))
        counts = np.diff(edges)
        filled = counts > 0  # an uneven clock may skip a bin, which then keeps the held value
        if filled.any():
            sums = np.add.reduceat(features[: edges[-1]], edges[:-1][filled], axis=0, dtype=np.float64)
            binned[filled] = sums / counts[filled, None]
    return binned.reshape(bins, *values.shape[1:])


def _position(times: ArrayLike, start: float, dt: float) -> tuple[Floats, Floats]:
    """Return the times in bins since `start`, and how far rounding may have moved them."""
    given = np.asarray(times)
    exact = given.astype(np.float64, copy=False)
    rounding = 4 * _EPSILON * (np.abs(np.nan_to_num(exact, posinf=0, neginf=0)) + abs(start))
    if given.dtype == np.float32:
        rounding += np.nan_to_num(np.abs(np.spacing(given))) / 2
    return (exact - start) / dt, rounding / dt + _EDGE_TOLERANCE


def _is_faster_than_bins(position: Floats) -> bool:
    # The margin keeps frames at the rate of the bins from being averaged when their times jitter.
    return len(position) > 1 and float(np.median(np.diff(position))) < 0.99
