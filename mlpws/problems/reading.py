"""Choosing the reader for a user's file or arrays. What it returns decides the kind of problem."""

from collections.abc import Sequence
from typing import Any

from mlpws.core.dose_cells import DoseCells
from mlpws.core.errors import MlpwsError, explaining_memory
from mlpws.core.many_signals import ManySignals
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers import read_spikes
from mlpws.io.readers.doses.arrays import doses_in_arrays
from mlpws.io.readers.doses.layout import refuse_cells_as_steps
from mlpws.io.readers.files.reading import read_table
from mlpws.io.readers.files.stored_step import with_stored_step
from mlpws.io.readers.many.files import read_signals_file, read_spikes_file
from mlpws.io.readers.memory.covariates import from_arrays_of_trials, named_covariates
from mlpws.settings.datasets import Arrays, DatasetSettings, File, Spikes


@explaining_memory()
def read_recording(settings: DatasetSettings, frame: Any = None) -> Recording | DoseCells | None:
    """Read the file that the settings name, or a DataFrame `frame` in its place.

    Returns None for the simulations and the retina, which lay out their own trials.
    """
    match settings:
        case File():
            return read_table(with_stored_step(settings), frame)
        case Spikes():
            return read_spikes(settings)
        case Arrays():
            raise MlpwsError("Only the Python API can be given arrays; choose another dataset.")
    return None


@explaining_memory()
def read_many(settings: DatasetSettings, names: Sequence[str] | None, frame: Any = None) -> ManySignals:
    """Read a file as many signals, of which none is a stimulus. `names` are those of its columns or arrays to take."""
    match settings:
        case File():
            return read_signals_file(settings, names, frame)
        case Spikes() if names is None:
            return read_spikes_file(settings)
        case Spikes():
            raise MlpwsError(
                f"Choose among spike trains with {Option('dataset.cells')}, not {Option('task.signals')}."
            )
    raise MlpwsError(
        f"{Option('task', 'connectivity')} needs a recording; choose {Option('dataset', 'file')} or "
        f"{Option('dataset', 'spikes')}."
    )


def read_arrays(settings: Arrays, s: Any, x: Any, covariates: Any, group: Any) -> Recording | DoseCells:
    """Read arrays as cells with doses if `s` has one value a trial, and otherwise as a recording in time."""
    cells = doses_in_arrays(s, x, settings.dt, settings.layout, group, named_covariates(covariates))
    if cells is not None:
        return cells
    recording = from_arrays_of_trials(
        s, x, settings.dt, settings.transform, covariates, settings.layout, group
    )
    refuse_cells_as_steps(recording)
    return recording
