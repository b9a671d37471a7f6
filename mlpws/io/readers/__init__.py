"""Users' recordings, from files or from arrays in memory."""

from mlpws.io.readers.files.sampled import read_file
from mlpws.io.readers.memory.arrays import from_arrays
from mlpws.io.readers.spikes.reading import read_spikes

__all__ = ["from_arrays", "read_file", "read_spikes"]
