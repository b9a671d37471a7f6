"""From settings to a dataset."""

from mlpws.data import readers
from mlpws.data.dataset import Dataset
from mlpws.data.recorded import recorded_dataset
from mlpws.data.simulated import simulated_dataset
from mlpws.settings.datasets import DatasetSettings, File, Spikes
from mlpws.settings.inputs import InputSettings


def load_dataset(settings: DatasetSettings, input_settings: InputSettings, seed: int) -> Dataset:
    match settings:
        case File():
            recording = readers.read_file(settings)
        case Spikes():
            recording = readers.read_spikes(settings)
        case _:
            return simulated_dataset(settings, input_settings, seed)
    return recorded_dataset(settings.name, recording, settings, input_settings)
