"""Parquet tables, through pyarrow."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from mlpws.errors import MlpwsError
from mlpws.io.readers import limits
from mlpws.io.readers.contents import Contents, Values, Variable
from mlpws.io.readers.formats.extras import library
from mlpws.io.readers.formats.links import outside_data
from mlpws.io.readers.wording import quoted


def open_parquet(path: Path, file: str, stack: ExitStack) -> Contents:
    parquet = library("pyarrow.parquet", "parquet", file, "a Parquet file")
    table = stack.enter_context(parquet.ParquetFile(stack.enter_context(path.open("rb"))))
    limits.check_size(
        file, table.metadata.num_columns, limits.MAX_COLUMNS, "columns", "put time down the rows"
    )
    groups = [table.metadata.row_group(index) for index in range(table.metadata.num_row_groups)]
    limits.check_size(file, sum(group.total_byte_size for group in groups), limits.MAX_ARRAY_BYTES, "bytes")

    def load(name: str) -> Values:
        if any(group.column(index).file_path for group in groups for index in range(group.num_columns)):
            raise outside_data(name, file)
        if table.schema_arrow.field(name).type.num_fields:
            raise MlpwsError(f"{quoted(name)} in {file} holds lists or records; save one value in each row.")
        column = table.read([name]).column(0)
        # Nulls among whole numbers or booleans become NaN or None, which are missing values.
        return column.to_numpy(zero_copy_only=False)

    names = table.schema_arrow.names
    return Contents(
        file, [Variable(name, table.metadata.num_rows, partial(load, name)) for name in names], "table"
    )
