"""Parquet tables, through pyarrow."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.formats.links import outside_data
from mlpws.io.readers.formats.row_index import role_of_index
from mlpws.io.readers.memory.values import stamps_of
from mlpws.io.readers.wording import quoted


def open_parquet(path: Path, file: str, stack: ExitStack) -> Contents:
    """Open a Parquet table, with a variable for each column."""
    parquet = library("pyarrow.parquet", "parquet", file, "a Parquet file")
    table = stack.enter_context(parquet.ParquetFile(stack.enter_context(path.open("rb"))))
    limits.check_size(
        file, table.metadata.num_columns, limits.MAX_COLUMNS, "columns", "put time down the rows"
    )
    groups = [table.metadata.row_group(index) for index in range(table.metadata.num_row_groups)]
    limits.check_size(file, sum(group.total_byte_size for group in groups), limits.MAX_ARRAY_BYTES, "bytes")

    def load(name: str) -> NDArray[Any]:
        if any(group.column(index).file_path for group in groups for index in range(group.num_columns)):
            raise outside_data(name, file)
        if table.schema_arrow.field(name).type.num_fields:
            raise MlpwsError(f"{quoted(name)} in {file} holds lists or records; save one value in each row.")
        return _values(table.read([name]).column(0))

    rows = table.metadata.num_rows
    columns = [Variable(name, rows, partial(load, name)) for name in table.schema_arrow.names]
    return _with_index(Contents(file, columns, "table"), table.schema_arrow.pandas_metadata or {})


def _values(column: Any) -> NDArray[Any]:
    """Return a column as an array. Nulls become NaN, NaT or None, which are missing values."""
    import pandas as pd
    from pyarrow import types

    if types.is_dictionary(column.type):  # pyarrow would give each null one of the categories
        column = column.cast(column.type.value_type)
    if types.is_timestamp(column.type):
        return stamps_of(pd.DatetimeIndex(column.to_pandas()))
    return np.asarray(column.to_numpy(zero_copy_only=False))


def _with_index(contents: Contents, notes: dict[str, Any]) -> Contents:
    """Return the table with its index marked. pandas's `notes` name it, and hold it if it rises evenly."""
    if not notes.get("index_columns") or not contents.variables:
        return contents
    columns = list(contents.variables)
    level = notes["index_columns"][-1]  # any others tell trials apart
    if isinstance(level, dict):
        numbers = range(level["start"], level["stop"], level["step"])
        name = level["name"]
        # Other programs keep the notes when they drop rows.
        if name is None or len(numbers) != columns[0].size or str(name) in (each.name for each in columns):
            return contents
        level = str(name)
        columns.append(
            Variable(level, len(numbers), partial(np.arange, numbers.start, numbers.stop, numbers.step))
        )
    heading = None if level.startswith("__index_level_") else level
    for place, each in enumerate(columns):
        if each.name == level:
            columns[place] = replace(each, axis=role_of_index(np.asarray(contents.load(each)), heading))
    return replace(contents, variables=columns)
