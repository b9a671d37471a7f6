"""Reading a result back, in any format that a release has written."""

import csv
import json
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mlpws.analysis.curves import Curve, Ladder
from mlpws.analysis.local import LocalValues
from mlpws.errors import MlpwsError
from mlpws.findings import Finding
from mlpws.io.reporting.result_files import CURVE_FILE, LADDER_FILE, LOCAL_FILE
from mlpws.results.estimate import Result
from mlpws.resuming.status import RESULT_FILE

Table = TypeVar("Table", Curve, Ladder)


def load_result(directory: str | Path) -> Result:
    """Read the result in the directory of a run, or in one that `save` wrote.

    Raises:
        MlpwsError: If the directory holds no finished run, or its files are damaged.

    Examples:
        >>> result = mlpws.estimate(mlpws.simulate("linear", n_test=200), estimator="pws")
        >>> result.save("linear")
        >>> mlpws.load_result("linear").mi == result.mi
        True
    """
    directory = Path(directory)
    try:
        stored = json.loads((directory / RESULT_FILE).read_text("utf-8"))
        if stored["format"] > Result.format:
            raise MlpwsError(f"The result in {directory} was written by a newer mlpws; upgrade to read it.")
        curve = _read_table(directory / CURVE_FILE, Curve)
        ladder = None if curve.slope is None else _read_table(directory / LADDER_FILE, Ladder)
        return Result(
            **stored | {"findings": _findings(stored)},
            curve=curve,
            ladder=ladder,
            local=_local(directory, stored),
        )
    except FileNotFoundError as error:
        raise MlpwsError(
            f"{directory} holds no finished run: {Path(error.filename).name} is missing."
        ) from error
    except MlpwsError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise MlpwsError(f"The result in {directory} is damaged, or was not written by mlpws.") from error


def _findings(stored: dict[str, Any]) -> list[Finding]:
    if stored["format"] == 1:  # which has only the sentences
        return [Finding("unclassified", text.removesuffix(".")) for text in stored.get("warnings", ())]
    return [Finding(**parts) for parts in stored["findings"]]


def _local(directory: Path, stored: dict[str, Any]) -> LocalValues | None:
    """A file of that name beside a result that has none is the user's own."""
    import pandas as pd

    if "quantity" not in stored or stored["simulated"] or not (directory / LOCAL_FILE).exists():
        return None
    table = pd.read_csv(directory / LOCAL_FILE)
    return LocalValues(**{str(name): column.to_numpy() for name, column in table.items()})


def _read_table(path: Path, kind: type[Table]) -> Table:
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    columns = zip(names, np.array(rows, dtype=float).T, strict=True)
    return kind(
        **{name: values.astype(int) if name in ("step", "particles") else values for name, values in columns}
    )
