"""Cutting recordings or simulations to the same amount of data, for a comparison."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.problems.problem import cut_findings
from mlpws.settings.datasets import DatasetSettings


def least_sizes(simulations: Sequence[DatasetSettings]) -> dict[str, Any]:
    """Return the smallest value of each key that sets the size of all the simulations."""
    sizes = {}
    for key in ("n_train", "n_val", "n_test", "length", "duration"):
        if all(hasattr(each, key) for each in simulations):
            given = [getattr(each, key) for each in simulations if getattr(each, key) is not None]
            sizes[key] = min(given, default=None)
    return sizes


def equal_recordings(recordings: Sequence[Recording]) -> tuple[list[Recording], list[Finding]]:
    """Cut trials to the same number and length, and any other recordings to the same number of steps."""
    dt = recordings[0].dt
    for other in (each.dt for each in recordings):
        if (dt is None) != (other is None) or not np.isclose(dt or 1, other or 1, rtol=0.01):
            raise MlpwsError(
                f"The recordings have different steps, of {dt} and {other} s; give all the same {Option('dataset.dt')}."
            )
    sizes = [np.array([len(segment) for segment in each.segments]) for each in recordings]
    are_trials = all(len(each) > 1 and not np.ptp(each) for each in sizes)
    if are_trials:
        kept = [np.full(min(map(len, sizes)), min(each[0] for each in sizes))] * len(sizes)
    else:
        least = min(each.sum() for each in sizes)
        kept = [np.diff(each.cumsum().clip(max=least), prepend=0) for each in sizes]
    cut = [
        _first_steps(each, steps[steps > 0].tolist()) for each, steps in zip(recordings, kept, strict=True)
    ]
    total = int(kept[0].sum())
    return cut, cut_findings(f"their first {total} steps", total, max(each.sum() for each in sizes))


def share_stimulus(a: Recording, b: Recording) -> bool:
    """Whether the same stimulus was played in both, in the same groups, so that they can be compared trial by trial."""
    return len(a.segments) == len(b.segments) and all(
        np.array_equal(ours.s, theirs.s) and ours.group == theirs.group
        for ours, theirs in zip(a.segments, b.segments, strict=True)
    )


def _first_steps(recording: Recording, steps: list[int]) -> Recording:
    """Keep so many `steps` of each of the first segments, and drop the other segments."""
    segments = tuple(segment[:count] for segment, count in zip(recording.segments, steps, strict=False))
    origins = recording.origins.taken(list(range(len(segments)))) if recording.origins else None
    return replace(recording, segments=segments, origins=origins)
