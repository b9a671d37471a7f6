"""The first two stages: reading or simulating a recording, and planning its trials and folds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mlpws.core.dose_cells import DoseCells
from mlpws.core.errors import MlpwsError, explaining_memory
from mlpws.core.recording import Recording
from mlpws.core.trials import Timing
from mlpws.data.retina.ganglion import GanglionChannel
from mlpws.data.retina.simulation import CELLS, population, simulate_retina
from mlpws.io import readers
from mlpws.io.readers.doses.arrays import as_recording
from mlpws.io.readers.files.reading import read_table
from mlpws.io.readers.retina import read_retina
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.mechanisms.plan import network_dataset
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.clock.covariates import ClockUse
from mlpws.problems.series.planning.conditioning import check_law, for_quantity
from mlpws.problems.series.planning.recordings import planned_dataset
from mlpws.problems.series.simulators.benchmarks import Benchmark, simulated_dataset
from mlpws.problems.series.simulators.retina.dataset import retina_dataset
from mlpws.problems.series.simulators.retina.neuron_choice import chosen_cells
from mlpws.runtime.torch_state import plain_modes
from mlpws.runtime.workers import claimed_cores
from mlpws.settings.datasets import (
    Arrays,
    Custom,
    DatasetSettings,
    File,
    Reactions,
    Retina,
    RetinaSim,
    Spikes,
)
from mlpws.settings.inputs import InputSettings


@explaining_memory()
def read_recording(settings: DatasetSettings, frame: Any = None) -> Recording | DoseCells | None:
    """None for the benchmarks and the retina, which lay out their own trials. A `frame` stands in for a file."""
    match settings:
        case File():
            return read_table(settings, frame)
        case Spikes():
            return readers.read_spikes(settings)
    return None


@explaining_memory()
@plain_modes()
@claimed_cores()
def load_dataset(
    settings: DatasetSettings,
    law: InputSettings,
    seed: int,
    recording: Recording | None = None,
    process: InputProcess | None = None,
    timings: Sequence[Timing] = (),
    clock_use: ClockUse = "tell",
) -> Dataset:
    """A `recording` that was read already is not read again. A user's own `process` stands in for `law`."""
    if isinstance(settings, Arrays | File | Spikes):
        if not (found := recording or read_recording(settings)):
            raise MlpwsError("Only the Python API can be given arrays; choose another dataset.")
        recording = as_recording(found, settings.transform) if isinstance(found, DoseCells) else found
        if _has_one_value_a_trial(recording) and settings.shift is None and not timings:
            settings = settings.model_copy(update={"shift": 0})
        data = planned_dataset(
            settings.name, recording, settings, law if process is None else process, timings, clock_use
        )
    elif process is not None:
        raise MlpwsError(
            f"The dataset {settings.name} takes only the built-in input laws; pass its arrays instead."
        )
    else:
        data = for_quantity(_laid_out(settings, law, seed), settings.quantity, timings)
    check_law(data)
    return data


def _has_one_value_a_trial(recording: Recording) -> bool:
    """Then any shift would only drop steps."""
    return len(recording.segments) > 1 and all((each.s == each.s[:1]).all() for each in recording.segments)


def _laid_out(
    settings: Retina | RetinaSim | Reactions | Benchmark | Custom, law: InputSettings, seed: int
) -> Dataset:
    match settings:
        case Reactions():
            return network_dataset(settings, law, seed)
        case Retina():
            retina = read_retina(settings.path)
            cells = chosen_cells(settings.neurons, retina.spike_times)
            return retina_dataset(settings.name, retina, cells, settings, law)
        case RetinaSim():
            cells = chosen_cells(settings.neurons, range(CELLS))
            retina = simulate_retina(cells, settings.repeats, seed)
            data = retina_dataset(settings.name, retina, cells, settings, law)
            return replace(data, exact_channel=GanglionChannel(population(), cells), simulated=True)
    return simulated_dataset(settings, law, seed)
