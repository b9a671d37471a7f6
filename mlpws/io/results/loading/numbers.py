"""Reading result.json and the tables beside it. This needs no torch."""

import csv
import json
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mlpws.core.curves import Curve, Ladder, LocalValues
from mlpws.core.findings import Finding
from mlpws.io.reporting.result_files import CURVE_FILE, LADDER_FILE, LOCAL_FILE
from mlpws.io.results.estimate import Result
from mlpws.io.results.loading.saved_files import SavedFiles, explaining_damage, require_known_format
from mlpws.runtime.resuming.status import RESULT_FILE

Table = TypeVar("Table", Curve, Ladder)


def load_numbers(directory: Path) -> Result:
    """Read a run's main estimate, and nothing else that its task found."""
    with explaining_damage(directory):
        return read_result(SavedFiles.of_run(directory))


def read_result(files: SavedFiles) -> Result:
    """Read result.json with its curve, in any format so far."""
    # The format comes first, since a newer release may check its files in another way.
    stated = json.loads((files.directory / RESULT_FILE).read_text("utf-8"))["format"]
    require_known_format(stated, Result.format, files.directory)
    stored = files.json(RESULT_FILE)
    curve = _read_table(files.checked(CURVE_FILE), Curve)
    ladder = None if curve.slope is None else _read_table(files.checked(LADDER_FILE), Ladder)
    stored["findings"] = _findings(stored)
    stored = facts_in_findings(stored["findings"], stored.get("generative", False)) | stored
    return Result(**stored, curve=curve, ladder=ladder, local=_local(files, stored))


def _findings(stored: dict[str, Any]) -> list[Finding]:
    if stored["format"] == 1:  # which has only the sentences
        return [Finding("unclassified", text.removesuffix(".")) for text in stored.get("warnings", ())]
    return [Finding(**parts) for parts in stored["findings"]]


def facts_in_findings(findings: list[Finding], is_generative: bool = False) -> dict[str, bool]:
    """Return the fields that release 0.4 and earlier ones stored only as findings."""
    codes = {each.code for each in findings}
    return {
        "is_curved": "curved" in codes,
        "is_unit_assumed": "no_time_unit" in codes,
        # Generated trials never recur, whatever the channel was trained on.
        "is_frozen": "frozen_stimulus" in codes and not is_generative,
    }


def _local(files: SavedFiles, stored: dict[str, Any]) -> LocalValues | None:
    """Read the local values, if the run wrote any."""
    # Simulations store none, nor did releases before `quantity`. A file of that name is then the user's own.
    if "quantity" not in stored or stored["simulated"] or not files.still_has(LOCAL_FILE):
        return None
    table = files.table(Path(LOCAL_FILE).stem)
    return LocalValues(**{str(name): column.to_numpy() for name, column in table.items()})


def _read_table(path: Path, kind: type[Table]) -> Table:
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    columns = zip(names, np.array(rows, dtype=float).T, strict=True)
    return kind(
        **{name: values.astype(int) if name in ("step", "particles") else values for name, values in columns}
    )
