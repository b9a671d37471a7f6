"""Leaving out part of a recording that is so long that the rest would only cost time and memory."""

import math
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import spread_indices
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Origins, Recording

# At a hundredth of a nat a step, so many give an error of under 1%.
MOST_STEPS = 4_000_000
_PIECES = 16  # of one unbroken stretch, to be spread over any drift


def thinned(recording: Recording) -> Recording:
    """Return a recording of at most about `MOST_STEPS` steps. A longer one is cut to pieces from all over it."""
    total = sum(map(len, recording.segments))
    size = MOST_STEPS // _PIECES
    if total <= MOST_STEPS:
        return recording
    pieces = np.array(
        [
            (index, first)
            for index, each in enumerate(recording.segments)
            for first in range(0, len(each), size)
        ]
    )
    wanted = math.ceil(len(pieces) * MOST_STEPS / total)
    indices, firsts = pieces[spread_indices(len(pieces), wanted)].T
    segments = tuple(
        recording.segments[each][first : first + size] for each, first in zip(indices, firsts, strict=True)
    )
    trials, steps, seconds = recording.placed.taken(indices.tolist())
    origins = Origins(
        trials, steps + firsts, None if seconds is None else seconds + firsts * (recording.dt or 1.0)
    )
    share = sum(map(len, segments)) / total
    cause = (
        f"Of {total:,} steps, {share:.0%} from all over the recording were used, and the rest left unscored"
    )
    remedy = f"if the error is still too large, {Option('dataset.cross_fit', True)} scores them all"
    note = Finding("unscored_data", cause, remedy, {"share": share}, is_note=True)
    return replace(recording, segments=segments, origins=origins, findings=(*recording.findings, note))
