"""A sweep over sources and targets, as a table of pairs."""

import pandas as pd
import yaml

from mlpws.api.loading import load_result
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.table import SweepTable
from mlpws.core.time_units import ShownUnit
from mlpws.questions.pairs.table import pairs_table

_ROLES = {"source": "dataset.stimulus", "target": "dataset.response"}


def pairs_of(table: SweepTable) -> pd.DataFrame | None:
    """Return the table of pairs, or None if the sweep is not one over pairs of signals.

    The jobs have to differ in both signals, no pair may have two jobs, and at least one job needs a rate.
    """
    has_rates = any(row.get("rate_bits") is not None for row in table.rows)
    if not (has_rates and set(_ROLES.values()) <= set(table.swept)):
        return None
    pairs = pairs_table([row | {role: _name(row[key]) for role, key in _ROLES.items()} for row in table.rows])
    return None if pairs.duplicated(list(_ROLES)).any() else pairs


def unit_of_pairs(sweep: SweepDirectory, table: SweepTable) -> ShownUnit:
    """The unit of time in which all pairs are shown, which is that of the first with a rate."""
    job = next(row["job"] for row in table.rows if row.get("rate_bits") is not None)
    return load_result(sweep.path / job).shown_unit


def _name(typed: object) -> str:
    """Return a signal's name without the quotes of the command line."""
    text = str(typed)
    return str(yaml.safe_load(text)) if text.startswith(("'", '"')) and "\\" not in text else text
