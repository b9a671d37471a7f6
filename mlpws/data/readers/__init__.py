"""Users' recordings, from files or from arrays in memory."""

from mlpws.data.readers.memory import from_arrays
from mlpws.data.readers.sampled import read_file
from mlpws.data.readers.spikes import read_spikes

__all__ = ["from_arrays", "read_file", "read_spikes"]
