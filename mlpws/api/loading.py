"""Reading a result back, of any task and in any format that a release has written."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mlpws.io.results.loading.numbers import read_result
from mlpws.io.results.loading.saved_files import SavedFiles, explaining_damage
from mlpws.runtime.resuming.status import RESULT_FILE

# The files that only a task which tells more than one estimate writes beside result.json.
_MORE_THAN_AN_ESTIMATE = (
    "capacity.json",
    "learning_curve.json",
    "redundancy.json",
    "told_apart.csv",
    "explanation.json",
    "prediction.json",
    "tightness.json",
)
_FIRST_FORMAT_READ_WHOLE = 4  # of result.json; from older runs of those tasks, only the estimate is read


def load_result(directory: str | Path) -> Any:
    """Read the result in the directory of a run, or in one that `save` wrote.

    Returns:
        What the task returned, such as a `Comparison` or a `CapacityResult`. A plain estimate comes back as a
        `Result`, without its channels.

    Raises:
        MlpwsError: If the directory holds no finished run, or its files are damaged.

    Examples:
        >>> result = mlpws.estimate(mlpws.simulate("linear", n_test=200), estimator="pws")
        >>> result.save("linear")
        >>> mlpws.load_result("linear").mi == result.mi
        True
    """
    files = SavedFiles.of_run(Path(directory))
    with explaining_damage(files.directory):
        if not files.has(RESULT_FILE):
            return _outcome(files)
        result = read_result(files)
        if result.format >= _FIRST_FORMAT_READ_WHOLE and any(map(files.has, _MORE_THAN_AN_ESTIMATE)):
            # The estimate is still good where the task's other files are gone.
            with suppress(FileNotFoundError):
                return _outcome(files)
        return result


def _outcome(files: SavedFiles) -> Any:
    """Tell from a directory's files which task wrote it, and read that task's result."""
    # These load torch, which a plain estimate does not need.
    from mlpws.io.results.loading.training import read_fit
    from mlpws.problems.connectivity.result import read_connectivity
    from mlpws.problems.doses.loading import read_dose_decoding, read_dose_estimate
    from mlpws.questions.capacity.result import read_capacity
    from mlpws.questions.cells.rates_result import read_cell_rates
    from mlpws.questions.cells.validation_result import read_validation
    from mlpws.questions.compare.result import read_comparison
    from mlpws.questions.decode.result import read_decoding
    from mlpws.questions.explain.result import read_explanation
    from mlpws.questions.learning_curve.result import read_learning_curve
    from mlpws.questions.pairs.result import read_pairs
    from mlpws.questions.prediction.result import read_prediction
    from mlpws.questions.tightness.result import read_tightness

    # The first file that a directory has decides, since some tasks also write the files of those below them.
    readers: dict[str, Callable[[SavedFiles], Any]] = {
        "comparison.json": read_comparison,
        "learning_curve.json": read_learning_curve,
        "explanation.json": read_explanation,
        "prediction.json": read_prediction,
        "tightness.json": read_tightness,
        "connectivity.json": read_connectivity,
        "pairs.csv": read_pairs,
        "told_apart.csv": read_dose_estimate,
        "confusion.csv": read_dose_decoding,
        "decoding.json": read_decoding,
        "capacity.json": read_capacity,
        "redundancy.json": read_cell_rates,
        "validation.json": read_validation,
        "channel.json": read_fit,
    }
    for name, read in readers.items():
        if files.has(name):
            return read(files)
    # A fit of release 0.4 has no file of its own, and only the list tells it from an estimate that was cut short.
    if files.listed and files.has("fit.json"):
        return read_fit(files)
    raise FileNotFoundError(None, None, files.directory / RESULT_FILE)
