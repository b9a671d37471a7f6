"""Reading the result of a search for the best input."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mlpws.io.results.estimate import Estimate
from mlpws.io.results.loading.release_0_4 import BareEstimate
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import read_estimate
from mlpws.models.laws.search_family import InputFamily
from mlpws.questions.capacity.result import FURTHER_ESTIMATES, CapacityResult
from mlpws.runtime.resuming.status import RESULT_FILE


def read_capacity(files: SavedFiles) -> CapacityResult:
    stored, main = files.summary("capacity"), read_estimate(files)
    further: dict[str, Estimate] = {}
    for name, key in FURTHER_ESTIMATES.items():
        if (part := files.within(name)).has(RESULT_FILE):
            further[name] = read_estimate(part)
        elif f"{key}_rate_bits" in stored:
            rate, stderr = stored[f"{key}_rate_bits"], stored[f"{key}_rate_bits_stderr"]
            further[name] = BareEstimate.beside(main, rate, stderr, is_rate=True)
    # One channel gave both estimates, and it is stored once.
    further["experiment"] = replace(further["experiment"], channels=main.channels, val_loss=main.val_loss)
    return CapacityResult.extending(
        main,
        [],
        best=stored["best"],
        spectra=files.table("spectra"),
        stimulus=files.table("stimulus"),
        _evaluations=_evaluations(files),
        _family=InputFamily.from_stored(stored["family"]) if stored.get("family") else None,
        _on_grid=stored.get("on_grid", False),
        **further,
    )


def _evaluations(files: SavedFiles) -> list[dict[str, Any]]:
    rows = files.table("capacity").astype({"n_trials": "Int64"}).to_dict("records")
    return [{str(name): None if pd.isna(value) else value for name, value in row.items()} for row in rows]
