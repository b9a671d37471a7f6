"""Local values: what each scored step adds to the information, placed on the recording's own clock."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlpws.analysis.curves import BITS_PER_NAT
from mlpws.arrays import Flags, Floats, Integers
from mlpws.recording import Origins

if TYPE_CHECKING:  # gathering a sweep needs no torch
    from mlpws.planning.dataset import Dataset


@dataclass(frozen=True)
class LocalValues:
    """One row for each scored step of the response, in order of time."""

    trial: Integers  # counted from 0
    step: Integers  # the index within that trial
    time: Floats  # in the result's `time_unit`
    bits: Floats
    settled: Flags  # False in the onset of a trial or window, which the rate leaves out


def local_values(data: "Dataset", nats: Floats, rate_start: int) -> LocalValues:
    """From the `[trial, time]` values of all folds' test trials."""
    places, scored = [], []
    for test in (split.test for split in data.folds):
        own = np.arange(len(test))[:, None] * np.array([1, 0]) if test.places is None else test.places
        shift = data.folds[0].timing.shift * (test.places is None)
        places.append(own + np.array([0, shift]))
        scored.append(test.response_steps[:, test.warmup :])
    segment, first = np.concatenate(places).T[..., None]
    origins = data.origins or Origins.of_whole_trials(segment.max() + 1)
    within, dt = first + np.concatenate(scored), data.dt or 1.0
    step = origins.steps[segment] + within
    time = dt * step if origins.seconds is None else origins.seconds[segment] + dt * within
    columns = np.broadcast_arrays(
        origins.trials[segment], step, time, nats * BITS_PER_NAT, np.arange(nats.shape[1]) >= rate_start
    )
    order = np.lexsort((columns[1].ravel(), columns[0].ravel()))
    return LocalValues(*(each.ravel()[order] for each in columns))
