"""A pandas DataFrame that stands in for a file."""

from dataclasses import replace
from typing import Any

from mlpws.io.readers.contents import Contents, Variable
from mlpws.io.readers.formats.row_index import role_of_index
from mlpws.io.readers.formats.table import table_contents
from mlpws.io.readers.memory.values import stamps_of


def frame_contents(frame: Any) -> Contents:
    """Return a DataFrame as a table. An index that has names counts among the columns, as does one of times."""
    level = frame.index.get_level_values(-1)  # any others tell trials apart
    stamps = stamps_of(level)
    heading = None if level.name is None else str(level.name)
    role = None if level.name in frame.columns else role_of_index(stamps, heading)
    if named := [each for each in frame.index.names if each is not None and each not in frame.columns]:
        frame = frame.reset_index(named)
    names = ["/".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in frame.columns]
    contents = table_contents(frame, [each.strip("/") for each in names], "the DataFrame")
    columns = list(contents.variables)
    if role:
        index = Variable(heading or "unnamed index", len(stamps), lambda: stamps, axis=role)
        if heading:
            columns = [index if each.name == heading else each for each in columns]
        else:
            columns.append(index)
    return replace(contents, variables=columns, heeded=("decimal",))
