"""result.json and the tables beside it."""

import csv
import json
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mlpws.errors import MlpwsError
from mlpws.files import write_columns, write_json
from mlpws.reporting.record import RESULT_FILE
from mlpws.result import Curve, Ladder, Result

CURVE_FILE = "mi_curve.csv"
LADDER_FILE = "extrapolation.csv"

Table = TypeVar("Table", Curve, Ladder)


def result_fields(result: Result) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result) if field.compare}


def table_columns(table: Curve | Ladder) -> dict[str, list[float]]:
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    return {name: values.tolist() for name, values in columns.items() if values is not None}


def save_result(result: Result, directory: Path, result_file: str = RESULT_FILE) -> None:
    """result.json comes last: where it exists, the run is complete."""
    for name, table in ((CURVE_FILE, result.curve), (LADDER_FILE, result.ladder)):
        if table is not None:
            write_columns(directory / name, table_columns(table))
    write_json(directory / result_file, result_fields(result))


def load_result(directory: str | Path) -> Result:
    """Read the result in a run's directory."""
    directory = Path(directory)
    try:
        stored = json.loads((directory / RESULT_FILE).read_text("utf-8"))
        if stored["format"] > Result.format:
            raise MlpwsError(f"The result in {directory} was written by a newer mlpws; upgrade to read it.")
        curve = _read_table(directory / CURVE_FILE, Curve)
        ladder = None if curve.slope is None else _read_table(directory / LADDER_FILE, Ladder)
        return Result(**stored, curve=curve, ladder=ladder)
    except FileNotFoundError as error:
        raise MlpwsError(
            f"{directory} holds no finished run: {Path(error.filename).name} is missing."
        ) from error
    except MlpwsError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise MlpwsError(f"The result in {directory} is damaged, or was not written by mlpws.") from error


def _read_table(path: Path, kind: type[Table]) -> Table:
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    columns = zip(names, np.array(rows, dtype=float).T, strict=True)
    return kind(
        **{name: values.astype(int) if name in ("step", "particles") else values for name, values in columns}
    )
