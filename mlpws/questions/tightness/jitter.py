"""Blurring the times of spikes, with the stimulus and its law left as they are."""

from dataclasses import replace
from functools import partial

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.trials import Split, Trials
from mlpws.models.outputs.kinds import count_output, kinds_of
from mlpws.problems.series.dataset import Dataset


def are_spike_counts(x: Floats) -> bool:
    """Whether the responses are numbers of events, which can be summed over bins or moved between them."""
    return bool(x.min() == 0 and (x == x.round()).all() and count_output(kinds_of(x)))


def require_jitter(data: Dataset, steps: int) -> None:
    """Raise an error unless the response consists of spikes, and its windows have room to move them so far."""
    if not are_spike_counts(data.test.x):
        raise MlpwsError(
            f"{Option('task.precisions')} jitters spikes, so the response has to be counts, and this one is not."
        )
    room = min(split.test.warmup + split.test.usual_rate_start for split in data.folds) // 2
    if steps > room:
        raise MlpwsError(
            f"These windows have room for a jitter over {room} steps, and not over {steps}; lower "
            f"{Option('task.precisions')}, or raise {Option('length')}."
        )


def jittered(data: Dataset, steps: int, rng: np.random.Generator) -> Dataset:
    """Return the data with each spike delayed by 0 to `steps` - 1 steps, all equally likely.

    A delay costs no rate, and unlike a move either way it keeps the response after its cause.
    """
    blur = partial(_blurred, steps=steps, rng=rng)

    def blurred_fold(split: Split) -> Split:
        timing = split.timing
        longer = replace(timing, lags=timing.lags + steps - 1, memory=timing.memory + steps - 1)
        return replace(split.mapped(blur), timing=longer)

    overview = None if data.overview is None else blur(data.overview)
    blurred = replace(data.with_folds([blurred_fold(split) for split in data.folds]), overview=overview)
    if data.repeats is None:
        return blurred
    repeats = blur(data.repeats())
    return replace(blurred, repeats=lambda: repeats)


def _blurred(trials: Trials, steps: int, rng: np.random.Generator) -> Trials:
    places = np.nonzero(trials.x)
    trial, time, cell = (each.repeat(trials.x[places].astype(int)) for each in places)
    time = time + rng.integers(steps, size=len(time))
    is_inside = time < trials.x.shape[1]
    x = np.zeros_like(trials.x)
    np.add.at(x, (trial[is_inside], time[is_inside], cell[is_inside]), 1)
    return replace(trials, x=x)
