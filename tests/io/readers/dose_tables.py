"""Reading a table as the reader returns it, with the doses, times and findings that `mlpws.read` does not show."""

import pandas as pd

from mlpws.io.readers.files.reading import read_table
from mlpws.settings.datasets import File


def read_cells(source, **keys):
    if isinstance(source, pd.DataFrame):
        return read_table(File(path="a DataFrame", **keys), source)
    return read_table(File(path=source, **keys))
