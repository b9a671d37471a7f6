"""Reading and writing the MATLAB file of the paper's retina recording. All its times are in ticks of 0.1 ms."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy  # which loads its `io` only on use

from mlpws.core.arrays import Flags, Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.contents import Values
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.runtime.files import written_atomically

TICKS_PER_SECOND = 10_000
_VECTORS = ("peak_times", "stim", "rep_begin_time", "rep_end_time")


@dataclass(frozen=True)
class RetinaRecording:
    """The spikes of ganglion cells that watched a moving bar, a part of whose path was repeated."""

    spike_times: Mapping[int, Floats]  # by cell, counted from 0
    frame_times: Floats
    stimulus: Floats  # the bar's position in each frame
    repeat_begins: Floats
    repeat_ends: Floats


def read_retina(path: Path) -> RetinaRecording:
    """Read the MATLAB file of the retina's recording."""
    if not path.expanduser().exists():
        raise MlpwsError(
            f"The retina recording is not at {path}; fetch it with `make retina-data` or "
            f"`python -m mlpws.data.retina.download`, or point {Option('dataset.path')} at it."
        )
    with open_contents(path, Hints()) as contents:
        found = {variable.name: variable for variable in contents.variables}
        for name in ("SpikeTimes", *_VECTORS):
            if name not in found:
                raise MlpwsError(f"{path} lacks the variable {name}; it holds {', '.join(found)}.")
        cells = contents.load(found["SpikeTimes"])
        frame_times, stimulus, begins, ends = (_vector(name, contents.load(found[name])) for name in _VECTORS)
    if not isinstance(cells, list):
        raise MlpwsError(f"SpikeTimes in {path} must be a cell array with one vector for each cell.")
    # The clock may run on for two frames after the stimulus.
    if len(stimulus) < 2 or not 0 <= len(frame_times) - len(stimulus) <= 2:
        raise MlpwsError(f"{path} has {len(stimulus)} frames in stim but {len(frame_times)} in peak_times.")
    if (np.diff(frame_times) <= 0).any():
        raise MlpwsError(f"peak_times in {path} must rise from frame to frame.")
    if len(begins) != len(ends) or (ends <= begins).any():
        raise MlpwsError(
            f"rep_begin_time and rep_end_time in {path} must pair each beginning with a later end."
        )
    spikes = {cell: _vector(f"SpikeTimes of cell {cell}", times) for cell, times in enumerate(cells)}
    order = np.argsort(begins)
    return RetinaRecording(spikes, frame_times[: len(stimulus)], stimulus, begins[order], ends[order])


def write_retina(recording: RetinaRecording, path: Path) -> None:
    cells = np.empty((1, max(recording.spike_times) + 1), object)
    for cell in range(cells.size):
        cells[0, cell] = np.reshape(recording.spike_times.get(cell, []), (-1, 1))
    vectors = recording.frame_times, recording.stimulus, recording.repeat_begins, recording.repeat_ends
    with written_atomically(path) as scratch, scratch.open("wb") as file:
        scipy.io.savemat(file, {"SpikeTimes": cells, **dict(zip(_VECTORS, vectors, strict=True))})


def _vector(name: str, values: Values) -> Floats:
    if isinstance(values, list) or values.size not in (0, max(values.shape, default=1)):
        raise MlpwsError(f"{name} in the retina file must be a vector.")
    if not np.isfinite(values).all():
        raise MlpwsError(f"{name} in the retina file holds NaN or infinity.")
    return values.astype(np.float64).ravel()


def fresh_frames(frame_times: Floats, begins: Floats, ends: Floats) -> Flags:
    """Mark the frames that lie outside every repeat."""
    begun = np.searchsorted(begins, frame_times, side="right")
    ended = np.searchsorted(ends, frame_times, side="right")
    return np.asarray(begun == ended)
