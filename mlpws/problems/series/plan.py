"""Planning a series: from a recording, or from the settings of a simulation, to trials in folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.recording import Recording
from mlpws.core.trials import Timing, Trials
from mlpws.data.retina.ganglion import GanglionChannel
from mlpws.data.retina.simulation import CELLS, population, simulate_retina
from mlpws.io.readers import from_arrays
from mlpws.io.readers.clocks.clock import DT_TOLERANCE
from mlpws.io.readers.files.repeats import has_repeats, read_repeats
from mlpws.io.readers.retina import read_retina
from mlpws.io.readers.signals.layout import AXES
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.clock.covariates import ClockUse
from mlpws.problems.series.planning.conditioning import check_law, for_quantity
from mlpws.problems.series.planning.recordings import planned_dataset
from mlpws.problems.series.simulators.benchmarks import simulated_dataset
from mlpws.problems.series.simulators.retina.dataset import retina_dataset
from mlpws.problems.series.simulators.retina.neuron_choice import chosen_cells
from mlpws.settings.datasets import (
    Arrays,
    DatasetSettings,
    File,
    Langevin,
    Reactions,
    Retina,
    RetinaSim,
    Spikes,
)
from mlpws.settings.inputs import InputSettings
from mlpws.settings.quantities import Quantity


def plan_recording(
    recording: Recording,
    settings: DatasetSettings,
    law: InputSettings | InputProcess,
    timings: Sequence[Timing],
    clock_use: ClockUse,
) -> Dataset:
    """Cut a user's recording into trials or windows, and deal those to folds.

    `timings` are those of channels that are trained already, which the windows then have to match.
    """
    assert isinstance(settings, Arrays | File | Spikes)
    if _has_one_value_a_trial(recording) and settings.shift is None and not timings:
        settings = settings.model_copy(update={"shift": 0})  # any other would only drop steps
    data = planned_dataset(settings.name, recording, settings, law, timings, clock_use)
    check_law(data)
    if isinstance(settings, File) and has_repeats(settings):
        return replace(data, repeats=cache(partial(_repeats_in_file, settings, data.without_trials)))
    return data


def load_dataset(
    settings: DatasetSettings, law: InputSettings, seed: int, timings: Sequence[Timing] = ()
) -> Dataset:
    """Simulate or read a dataset that lays out its own trials: a benchmark, a user's simulator, or the retina."""
    match settings:
        case Arrays() | File() | Spikes() | Reactions() | Langevin():
            raise TypeError(f"The dataset {settings.name} is not planned here.")
        case Retina():
            retina = read_retina(settings.path)
            cells = chosen_cells(settings.neurons, retina.spike_times)
            data = retina_dataset(settings.name, retina, cells, settings, law)
        case RetinaSim():
            cells = chosen_cells(settings.neurons, range(CELLS))
            retina = simulate_retina(cells, settings.repeats, seed)
            data = retina_dataset(settings.name, retina, cells, settings, law)
            data = replace(data, exact_channel=GanglionChannel(population(), cells), simulated=True)
        case _:
            data = simulated_dataset(settings, law, seed)
    return with_quantity(data, settings.quantity, timings)


def with_quantity(data: Dataset, quantity: Quantity, timings: Sequence[Timing]) -> Dataset:
    """Align trials that are laid out already as the quantity needs them, and refuse a law that does not suit it."""
    data = for_quantity(data, quantity, timings)
    check_law(data)
    return data


def repeats_from_arrays(s: Any, x: Any, data: Dataset, transform: str | None) -> Trials:
    """Return a user's responses to a repeated stimulus as trials. The stimulus may be given once for all of them."""
    features, layout = data.folds[0].test.s.shape[2], None
    if isinstance(s, np.ndarray) and isinstance(x, np.ndarray) and x.ndim > 1:
        steps = x.shape[1]
        if s.shape in ((steps,), (steps, features)):  # it is given once, so the first axis of x is the repeat
            s, layout = [s], AXES
    return _as_repeats(from_arrays(s, x, None, transform, layout=layout), data)


def _repeats_in_file(settings: File, data: Dataset) -> Trials:
    return _as_repeats(read_repeats(settings, data.folds[0].test.s.shape[2]), data)


def _as_repeats(recording: Recording, data: Dataset) -> Trials:
    """Return the trials of a recording, which must share one stimulus, and have the features and the step of `data`."""
    segments, numbers = recording.segments, recording.placed.trials + 1
    first, test = segments[0], data.folds[0].test
    if numbers[0] == numbers[-1]:
        raise MlpwsError(
            "There is only one repeat, and at least two are needed; give the responses as [repeat, time, cell]."
        )
    if len(broken := numbers[1:][np.diff(numbers) == 0]):
        raise MlpwsError(
            f"Repeat {broken[0]} has a gap, and each has to be whole; leave it out, or cut all to a stretch with none."
        )
    for number, segment in zip(numbers, segments, strict=True):
        if len(segment) != len(first):
            raise MlpwsError(
                f"Repeat {number} has {len(segment)} steps, and repeat {numbers[0]} has {len(first)}; cut all to the "
                "same stimulus."
            )
        if len(differing := np.flatnonzero((segment.s != first.s).any(axis=1))):
            raise MlpwsError(
                f"The stimulus of repeat {number} differs from that of repeat {numbers[0]}, first at step "
                f"{differing[0] + 1}, and all repeats need the same stimulus; align them, or give the stimulus once, "
                "as it was meant to be played."
            )
    sizes, expected = (first.s.shape[1], first.x.shape[1]), (test.s.shape[2], test.x.shape[2])
    if sizes != expected:
        raise MlpwsError(
            f"The repeats have a stimulus of size {sizes[0]} and a response of size {sizes[1]}, and the other data "
            f"have {expected[0]} and {expected[1]}."
        )
    if recording.dt and data.dt and not np.isclose(recording.dt, data.dt, rtol=DT_TOLERANCE):
        raise MlpwsError(
            f"The repeats have steps of {recording.dt:g} s, and the other data of {data.dt:g} s; bin both alike."
        )
    s, x = np.stack([each.s for each in segments]), np.stack([each.x for each in segments])
    return Trials(s, x, np.arange(len(s)))


def _has_one_value_a_trial(recording: Recording) -> bool:
    return len(recording.segments) > 1 and all((each.s == each.s[:1]).all() for each in recording.segments)
