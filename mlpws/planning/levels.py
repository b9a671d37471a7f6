"""A stimulus of a few levels that was recorded through a noisy sensor, such as a photodiode.

Rounding it to its levels can only lose information, and it lets its frames and dwell times be found.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.arrays import Floats, spread_indices
from mlpws.findings import Finding
from mlpws.options import Option
from mlpws.recording import Segment

_MOST_LEVELS, _MOST_FEATURES, _SAMPLES = 16, 4, 20_000
_WIDEST = 0.1  # the spread about a level, over the distance between the two closest


def rounded_to_levels(segments: Sequence[Segment]) -> tuple[Sequence[Segment], tuple[Finding, ...]]:
    if segments[0].s.shape[1] > _MOST_FEATURES:
        return segments, ()
    values = np.concatenate([segment.s for segment in segments])
    found = [_levels(column) for column in values[spread_indices(len(values), _SAMPLES)].T]
    levels = [each for each in found if each is not None]
    if len(levels) < len(found):
        return segments, ()

    def rounded(s: Floats) -> Floats:
        columns = zip(s.T, levels, strict=True)
        return np.column_stack([each[np.searchsorted(_midpoints(each), column)] for column, each in columns])

    count = max(map(len, levels))
    cause = (
        f"The stimulus scatters closely about {count} levels, as sensor noise does, and was rounded to them"
    )
    note = Finding(
        "rounded_stimulus",
        cause,
        f"declare its law ({Option('input', ...)}) to keep it",
        {"levels": count},
        True,
    )
    return [replace(segment, s=rounded(segment.s)) for segment in segments], (note,)


def _levels(values: Floats) -> Floats | None:
    """By k-means, adding the farthest value as a new level each time. None if there is no scatter to remove."""
    values = np.sort(values)
    if (np.diff(values) > 0).sum() < _MOST_LEVELS:
        return None
    sums, levels = np.r_[0, values.cumsum()], np.array([np.median(values)])
    ends = np.array([0, len(values)])
    while len(levels) < _MOST_LEVELS:
        distances = np.abs(values - levels.repeat(np.diff(ends)))
        levels = np.unique(np.r_[levels, values[np.argsort(distances)[-1 - len(values) // 500]]])
        for _ in range(8):
            ends = np.unique(np.r_[0, np.searchsorted(values, _midpoints(levels)), len(values)])
            levels = np.diff(sums[ends]) / np.diff(ends)
        clusters = np.split(values, ends[1:-1])
        if len(levels) < 2 or min(map(len, clusters)) < 20:
            return None
        if max(each.std() for each in clusters) < _WIDEST * np.diff(levels).min():
            # Exact repeats mean that these are the values that were played.
            return levels if all(len(np.unique(each)) > 3 for each in clusters) else None
    return None


def _midpoints(levels: Floats) -> Floats:
    return (levels[1:] + levels[:-1]) / 2
