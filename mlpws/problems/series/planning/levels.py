"""A stimulus of a few levels that was recorded through a noisy sensor, such as a photodiode.

Rounding it to its levels can only lose information, and it lets its frames and dwell times be found.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Flags, Floats, spread_indices
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Segment
from mlpws.problems.series.planning.latency import Sample, measure_timing
from mlpws.problems.series.planning.outliers import far_samples

_MOST_LEVELS, _MOST_FEATURES, _SAMPLES = 16, 4, 20_000
_WIDEST = 0.1  # the spread about a level, over the distance between the two closest
_RARE = 250  # samples for each one at a rare level; the search for common levels reaches down to half as many
_MOST_STEPS, _LONGEST_LAG = 100_000, 200  # in which to look for a response to the scatter


def rounded_to_levels(
    segments: Sequence[Segment], known_samples: Callable[[], Sequence[Flags]]
) -> tuple[Sequence[Segment], tuple[Finding, ...]]:
    """The segments with their stimulus rounded, if it has levels. `known_samples` are those that each fold may see."""
    if segments[0].s.shape[1] > _MOST_FEATURES:
        return segments, ()
    values = np.concatenate([segment.s for segment in segments])
    found = [_levels(column) for column in values[spread_indices(len(values), _SAMPLES)].T]
    has_rare_levels = any(each is None for each in found)
    found = [
        _rare_levels(column) if each is None else each for each, column in zip(found, values.T, strict=True)
    ]
    levels = [each for each in found if each is not None]
    if len(levels) < len(found):
        return segments, ()

    def rounded(s: Floats) -> Floats:
        columns = zip(s.T, levels, strict=True)
        return np.column_stack([each[np.searchsorted(_midpoints(each), column)] for column, each in columns])

    # Beside rare events, the scatter is nearly all of the stimulus, and may well be what the response follows.
    if has_rare_levels and _is_answered(values - rounded(values), segments, known_samples()):
        return segments, ()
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


def _is_answered(scatter: Floats, segments: Sequence[Segment], folds: Sequence[Flags]) -> bool:
    """Whether most folds find that the response depends on the `scatter`."""
    s, x = scatter[:_MOST_STEPS], np.concatenate([segment.x for segment in segments])[:_MOST_STEPS]
    run = min(int(np.median([len(segment) for segment in segments])), len(s) // 10)
    reach = max(min(_LONGEST_LAG, run // 2), 1)
    timings = [measure_timing(Sample(s, x, known[: len(s)], reach, run), None) for known in folds]
    return 2 * sum(each.lags > 0 for each in timings) > len(timings)


def _rare_levels(values: Floats) -> Floats | None:
    """The levels of a stimulus that leaves its usual one only for a few events."""
    is_far = far_samples(values, _RARE)
    if not is_far.any():
        return None
    usual = values[~is_far]
    return _levels(np.r_[values[is_far], usual[spread_indices(len(usual), _SAMPLES)]], are_rare=True)


def _levels(values: Floats, are_rare: bool = False) -> Floats | None:
    """The levels by k-means, which adds a far value as a new one each time. None if there is no scatter to remove."""
    passed_over, fewest = (0, 1) if are_rare else (len(values) // 500, 20)
    values = np.sort(values)
    if (np.diff(values) > 0).sum() < _MOST_LEVELS:
        return None
    sums, levels = np.r_[0, values.cumsum()], np.array([np.median(values)])
    ends = np.array([0, len(values)])
    while len(levels) < _MOST_LEVELS:
        distances = np.abs(values - levels.repeat(np.diff(ends)))
        levels = np.unique(np.r_[levels, values[np.argsort(distances)[-1 - passed_over]]])
        for _ in range(8):
            ends = np.unique(np.r_[0, np.searchsorted(values, _midpoints(levels)), len(values)])
            levels = np.diff(sums[ends]) / np.diff(ends)
        clusters = np.split(values, ends[1:-1])
        if len(levels) < 2 or min(map(len, clusters)) < fewest:
            return None
        if max(each.std() for each in clusters) < _WIDEST * np.diff(levels).min():
            # Exact repeats mean that these are the values that were played.
            return levels if all(len(np.unique(each)) > 3 for each in clusters) else None
    return None


def _midpoints(levels: Floats) -> Floats:
    return (levels[1:] + levels[:-1]) / 2
