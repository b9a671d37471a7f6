"""Telling from a directory's files which task wrote it."""

from collections.abc import Callable

from mlpws.io.results.loading import training
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.outcome import Outcome
from mlpws.problems.doses import loading as doses
from mlpws.questions import several
from mlpws.questions.capacity import loading as capacity
from mlpws.questions.cells import loading as cells
from mlpws.questions.decode import loading as decoding
from mlpws.runtime.resuming.status import RESULT_FILE

# The first file that a directory has decides, since some tasks also write the files of those below them.
_READERS: dict[str, Callable[[SavedFiles], Outcome]] = {
    "comparison.json": several.read_comparison,
    "learning_curve.json": several.read_learning_curve,
    "pairs.csv": several.read_pairs,
    "told_apart.csv": doses.read_dose_estimate,
    "confusion.csv": doses.read_dose_decoding,
    "decoding.json": decoding.read_decoding,
    "capacity.json": capacity.read_capacity,
    "redundancy.json": cells.read_cell_rates,
    "validation.json": cells.read_validation,
    "channel.json": training.read_fit,
}


def read_outcome(files: SavedFiles) -> Outcome:
    for name, read in _READERS.items():
        if files.has(name):
            return read(files)
    # A fit of release 0.4 has no file of its own, and only the list tells it from an estimate that was cut short.
    if files.listed and files.has("fit.json"):
        return training.read_fit(files)
    raise FileNotFoundError(None, None, files.directory / RESULT_FILE)
