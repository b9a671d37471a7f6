"""result.json and mi_curve.csv."""

import csv
import json
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from mlpws.errors import MlpwsError
from mlpws.files import written_atomically
from mlpws.result import Curve, Result

RESULT_FILE = "result.json"
CURVE_FILE = "mi_curve.csv"


def result_fields(result: Result) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result) if field.name != "curve"}


def curve_columns(curve: Curve) -> dict[str, list[float]]:
    columns = {field.name: getattr(curve, field.name) for field in fields(curve)}
    return {name: values.tolist() for name, values in columns.items() if values is not None}


def save_result(result: Result, directory: Path) -> None:
    """result.json comes last: where it exists, the run is complete."""
    columns = curve_columns(result.curve)
    write_table(directory / CURVE_FILE, list(columns), zip(*columns.values(), strict=True))
    with written_atomically(directory / RESULT_FILE) as scratch:
        scratch.write_text(json.dumps(result_fields(result), indent=2, allow_nan=False) + "\n", "utf-8")


def load_result(directory: str | Path) -> Result:
    """Read the result in a run's directory."""
    directory = Path(directory)
    try:
        stored = json.loads((directory / RESULT_FILE).read_text("utf-8"))
        if stored["format"] > Result.format:
            raise MlpwsError(f"The result in {directory} was written by a newer mlpws; upgrade to read it.")
        with (directory / CURVE_FILE).open(newline="", encoding="utf-8") as file:
            names, *rows = csv.reader(file)
        columns = dict(zip(names, np.array(rows, dtype=float).T, strict=True))
        return Result(**stored, curve=Curve(**{**columns, "step": columns["step"].astype(int)}))
    except FileNotFoundError as error:
        raise MlpwsError(
            f"{directory} holds no finished run: {Path(error.filename).name} is missing."
        ) from error
    except MlpwsError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise MlpwsError(f"The result in {directory} is damaged, or was not written by mlpws.") from error


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with written_atomically(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
