"""From settings to a dataset."""

from dataclasses import replace

from mlpws.channels.ganglion import GanglionChannel
from mlpws.data import readers
from mlpws.data.dataset import Dataset
from mlpws.data.recorded import recorded_dataset
from mlpws.data.retina.cells import chosen_cells
from mlpws.data.retina.dataset import retina_dataset
from mlpws.data.retina.layout import read_retina
from mlpws.data.retina.simulation import CELLS, population, simulate_retina
from mlpws.data.simulated import simulated_dataset
from mlpws.settings.datasets import DatasetSettings, File, Retina, RetinaSim, Spikes
from mlpws.settings.inputs import InputSettings


def load_dataset(settings: DatasetSettings, input_settings: InputSettings, seed: int) -> Dataset:
    match settings:
        case File():
            recording = readers.read_file(settings)
        case Spikes():
            recording = readers.read_spikes(settings)
        case Retina():
            retina = read_retina(settings.path)
            cells = chosen_cells(settings.neurons, retina.spike_times)
            return retina_dataset(settings.name, retina, cells, settings, input_settings)
        case RetinaSim():
            cells = chosen_cells(settings.neurons, range(CELLS))
            retina = simulate_retina(cells, settings.repeats, seed)
            data = retina_dataset(settings.name, retina, cells, settings, input_settings)
            return replace(data, exact_channel=GanglionChannel(population(), cells), simulated=True)
        case _:
            return simulated_dataset(settings, input_settings, seed)
    return recorded_dataset(settings.name, recording, settings, input_settings)
