"""The tables that stand beside result.json."""

from dataclasses import fields
from typing import Any

from mlpws.core.curves import Curve, Ladder
from mlpws.core.local import LocalValues

CURVE_FILE = "mi_curve.csv"
LOCAL_FILE = "local.csv"
LADDER_FILE = "extrapolation.csv"


def table_columns(table: Curve | Ladder | LocalValues) -> dict[str, list[float]]:
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    return {name: values.tolist() for name, values in columns.items() if values is not None}


def curve_rows(curve: Curve) -> list[dict[str, Any]]:
    """As loggers take them."""
    columns = {f"curve/{name}": values for name, values in table_columns(curve).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
