"""Placing what each scored step adds to the information on the recording's own clock."""

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT, LocalValues
from mlpws.core.recording import Origins
from mlpws.problems.series.dataset import Dataset


def local_values(data: Dataset, nats: Floats, rate_start: int) -> LocalValues:
    """Give a trial, a step and a time to each of the `[trial, time]` values of all folds' test trials."""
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
