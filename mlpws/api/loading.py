"""Reading a result back, of any task and in any format that a release has written."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from mlpws.io.results.loading.numbers import read_result
from mlpws.io.results.loading.saved_files import SavedFiles, explaining_damage
from mlpws.runtime.resuming.status import RESULT_FILE

# The files that only a task which tells more than one estimate writes beside result.json.
_MORE_THAN_AN_ESTIMATE = "capacity.json", "learning_curve.json", "redundancy.json", "told_apart.csv"
_FIRST_FORMAT_READ_WHOLE = 4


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
            with suppress(
                FileNotFoundError
            ):  # the estimate is still good where the task's other files are gone
                return _outcome(files)
        return result


def _outcome(files: SavedFiles) -> Any:
    from mlpws.questions.loading import read_outcome  # a plain estimate needs no torch

    return read_outcome(files)
