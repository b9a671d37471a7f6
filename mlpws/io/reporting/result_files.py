"""The tables that stand beside result.json."""

from dataclasses import fields
from typing import Any

from mlpws.core.curves import Curve, Ladder, LocalValues

CURVE_FILE = "mi_curve.csv"
LOCAL_FILE = "local.csv"
LADDER_FILE = "extrapolation.csv"


def table_columns(table: Curve | Ladder | LocalValues) -> dict[str, list[float]]:
    """Return the columns that a table has, by name, as plain lists."""
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    return {name: values.tolist() for name, values in columns.items() if values is not None}


def curve_rows(curve: Curve) -> list[dict[str, Any]]:
    """Return each point of a curve as a row of metrics for a logger."""
    columns = {f"curve/{name}": values for name, values in table_columns(curve).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
