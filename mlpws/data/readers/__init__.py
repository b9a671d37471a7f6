"""Users' recordings, from files or from arrays in memory."""

from mlpws.data.readers.memory import from_arrays
from mlpws.data.readers.sampled import read_file

__all__ = ["from_arrays", "read_file"]
