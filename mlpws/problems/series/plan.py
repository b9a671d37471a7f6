"""Planning a series: from a recording, or from the settings of a simulation, to trials in folds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.recording import Recording
from mlpws.core.trials import Timing, Trials
from mlpws.data.retina.ganglion import GanglionChannel
from mlpws.data.retina.simulation import CELLS, population, simulate_retina
from mlpws.io.readers import from_arrays
from mlpws.io.readers.retina import read_retina
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.clock.covariates import ClockUse
from mlpws.problems.series.planning.conditioning import check_law, for_quantity
from mlpws.problems.series.planning.recordings import planned_dataset
from mlpws.problems.series.simulators.benchmarks import simulated_dataset
from mlpws.problems.series.simulators.retina.dataset import retina_dataset
from mlpws.problems.series.simulators.retina.neuron_choice import chosen_cells
from mlpws.settings.datasets import Arrays, DatasetSettings, File, Reactions, Retina, RetinaSim, Spikes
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
    return data


def load_dataset(
    settings: DatasetSettings, law: InputSettings, seed: int, timings: Sequence[Timing] = ()
) -> Dataset:
    """Simulate or read a dataset that lays out its own trials: a benchmark, a user's simulator, or the retina."""
    match settings:
        case Arrays() | File() | Spikes() | Reactions():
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
    """Return a user's responses to a repeated stimulus as trials, which must have the features of `data`."""
    segments = from_arrays(s, x, None, transform).segments
    if len(segments) < 2 or any(not np.array_equal(each.s, segments[0].s) for each in segments):
        raise MlpwsError("The repeats must be two or more whole trials, all with the same stimulus.")
    s = np.stack([each.s for each in segments])
    x = np.stack([each.x for each in segments])
    expected = data.test.s.shape[2], data.test.x.shape[2]
    if (s.shape[2], x.shape[2]) != expected:
        raise MlpwsError(
            f"The repeats have a stimulus of size {s.shape[2]} and a response of size {x.shape[2]}, and the other data "
            f"have {expected[0]} and {expected[1]}."
        )
    if (x < 0).any() or (x != x.round()).any():
        raise MlpwsError("The responses to the repeats must be counts: whole numbers from 0 up.")
    return Trials(s, x, np.arange(len(s)))


def _has_one_value_a_trial(recording: Recording) -> bool:
    return len(recording.segments) > 1 and all((each.s == each.s[:1]).all() for each in recording.segments)
