"""A user's responses to a repeated stimulus."""

from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Trials
from mlpws.io.readers import from_arrays
from mlpws.problems.series.dataset import Dataset


def repeats_from_arrays(s: Any, x: Any, data: Dataset, transform: str | None) -> Trials:
    """Trials that share one stimulus, and have the features of `data`."""
    segments = from_arrays(s, x, None, transform).segments
    if len(segments) < 2 or any(not np.array_equal(each.s, segments[0].s) for each in segments):
        raise MlpwsError("The repeats must be two or more whole trials, all with the same stimulus.")
    s, x = np.stack([each.s for each in segments]), np.stack([each.x for each in segments])
    if (s.shape[2], x.shape[2]) != (expected := (data.test.s.shape[2], data.test.x.shape[2])):
        raise MlpwsError(
            f"The repeats have {s.shape[2]} stimulus and {x.shape[2]} response feature(s), and the other data "
            f"have {expected[0]} and {expected[1]}."
        )
    if (x < 0).any() or (x != x.round()).any():
        raise MlpwsError("The responses to the repeats must be counts: whole numbers from 0 up.")
    return Trials(s, x, np.arange(len(s)))
