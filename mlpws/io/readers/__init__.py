"""Reading users' data, from files or from memory, as a `Recording` in time or as `DoseCells`.

A file becomes a `Recording` in five steps:

1. `formats` tells the format from the first bytes, and lists the file as `Contents`: named `Variable`s that load on
   demand. No later step knows the format.
2. `files` (for `dataset=file`) or `spikes` (for `dataset=spikes`) finds the variables that the user's keys name.
3. `tables` loads them, and sorts their rows into trials. `parsing` reads the text in their headings and cells, and
   `signals` settles which axis is which. Each is then a `Signal`: `[step, feature]`, with its trials end to end.
4. `clocks` measures the step of their times, and bins signals that differ in their times onto common steps.
5. `signals.segments` cuts them at gaps, and `signals.selection` keeps the trials, epochs and cells that were asked for.

`memory` takes the place of the first three steps for arrays and objects. `doses` reads a stimulus with one value a
trial, and is tried first. `reactions` reads a reaction network, and `retina` the paper's recording.

Three rules hold throughout. Data that could be read in two ways are refused, with the key that settles it. A key with
nothing to act on is refused too (`keys`). Sizes are checked before memory is asked for (`limits`).
"""

from mlpws.io.readers.files.sampled import read_file
from mlpws.io.readers.memory.arrays import from_arrays
from mlpws.io.readers.spikes.reading import read_spikes

__all__ = ["from_arrays", "read_file", "read_spikes"]
