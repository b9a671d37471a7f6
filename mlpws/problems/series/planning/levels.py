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
from mlpws.problems.series.planning.detectors import NOISY_LEVELS
from mlpws.problems.series.planning.lag_regression import Sample
from mlpws.problems.series.planning.latency import measure_timing
from mlpws.problems.series.planning.outliers import far_samples
from mlpws.problems.series.planning.splits import is_carried

_MOST_LEVELS = 16
_MOST_FEATURES = 4  # a stimulus with more is left as it is
_SAMPLES = 20_000  # in which levels are looked for
_WIDEST = 0.1  # the spread about a level, over the distance between the two closest
_RARE = 250  # samples for each one at a rare level; the search for common levels reaches down to half as many
# The steps in which, and the lag up to which, a response to the scatter is looked for.
_MOST_STEPS = 100_000
_LONGEST_LAG = 200


def rounded_to_levels(
    segments: Sequence[Segment], known_samples: Callable[[], Sequence[Flags]]
) -> tuple[Sequence[Segment], tuple[Finding, ...]]:
    """Return the segments with their stimulus rounded to its levels if it has any, and a note that says so.

    `known_samples` gives those that each fold may look at.
    """
    levels = _levels_of_features(segments, known_samples) if NOISY_LEVELS.is_on else []
    if not levels:
        return segments, ()
    NOISY_LEVELS.note_use()
    count = max(map(len, levels))
    cause = (
        f"The stimulus scatters closely about {count} levels, as sensor noise does, and was rounded to them"
    )
    remedy = f"to keep it as it was recorded, declare its law with {Option('input', ...)}"
    note = Finding("rounded_stimulus", cause, remedy, {"levels": count}, is_note=True)
    return [replace(segment, s=_rounded(segment.s, levels)) for segment in segments], (note,)


def _levels_of_features(
    segments: Sequence[Segment], known_samples: Callable[[], Sequence[Flags]]
) -> list[Floats]:
    """Return the levels of each feature of the stimulus, or an empty list if it should not be rounded."""
    if segments[0].s.shape[1] > _MOST_FEATURES:
        return []
    values = np.concatenate([segment.s for segment in segments])
    levels = []
    has_rare_levels = False
    for column in values.T:
        found = _levels(column[spread_indices(len(column), _SAMPLES)])
        if found is None:
            found = _rare_levels(column)
            has_rare_levels = True
        if found is None:
            return []
        levels.append(found)
    # Beside rare events, the scatter is nearly all of the stimulus, and may well be what the response follows.
    if has_rare_levels and _is_answered(values - _rounded(values, levels), segments, known_samples()):
        return []
    return levels


def _rounded(s: Floats, levels: Sequence[Floats]) -> Floats:
    columns = zip(s.T, levels, strict=True)
    return np.column_stack([each[np.searchsorted(_midpoints(each), column)] for column, each in columns])


def _is_answered(scatter: Floats, segments: Sequence[Segment], folds: Sequence[Flags]) -> bool:
    """Whether the folds find that the response depends on the `scatter`."""
    s, x = scatter[:_MOST_STEPS], np.concatenate([segment.x for segment in segments])[:_MOST_STEPS]
    run = min(int(np.median([len(segment) for segment in segments])), len(s) // 10)
    reach = max(min(_LONGEST_LAG, run // 2), 1)
    timings = [measure_timing(Sample(s, x, known[: len(s)], reach, run), None) for known in folds]
    return is_carried([each.lags > 0 for each in timings])


def _rare_levels(values: Floats) -> Floats | None:
    """Return the levels of a stimulus that leaves its usual one only for a few events, or None."""
    is_far = far_samples(values, _RARE)
    if not is_far.any():
        return None
    usual = values[~is_far]
    return _levels(np.r_[values[is_far], usual[spread_indices(len(usual), _SAMPLES)]], are_rare=True)


def _levels(values: Floats, are_rare: bool = False) -> Floats | None:
    """Find levels by k-means, which adds a far value as a new one each time. None if there is no scatter to remove."""
    passed_over = 0 if are_rare else len(values) // 500  # the farthest values, which found no level
    fewest = 1 if are_rare else 20  # samples at a level
    values = np.sort(values)
    if (np.diff(values) > 0).sum() < _MOST_LEVELS:
        return None
    sums = np.r_[0, values.cumsum()]
    levels = np.array([np.median(values)])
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
