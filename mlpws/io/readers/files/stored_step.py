"""Taking the time between samples from a number that the file holds beside its arrays."""

import math

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.readers.formats import open_contents
from mlpws.io.readers.formats.hints import Hints
from mlpws.io.readers.wording import quoted
from mlpws.settings.datasets import File


def with_stored_step(source: File) -> File:
    """Return the keys with the `sample_rate` that `dt_from` gives. A file without that number needs another clock."""
    if source.dt_from is None or source.sample_rate:
        return source
    with open_contents(source.path, Hints.of(source)) as contents:
        if not contents.has(source.dt_from):
            if source.dt or source.time or source.time_unit:
                return source
            raise MlpwsError(
                f"{contents.file} has no {quoted(source.dt_from)}; give the seconds a step with "
                f"{Option('dataset.dt')}, or unset {Option('dataset.dt_from')}."
            )
        variable = contents.find(source.dt_from, "dt_from")
        values = contents.load_column(variable)
        if values.size != 1 or values.dtype.kind not in "iuf" or not 0 < values[0] < math.inf:
            raise MlpwsError(
                f"{variable.label} in {contents.file} is not one positive number; name the seconds between samples "
                f"with {Option('dataset.dt_from')}."
            )
    return source.model_copy(update={"sample_rate": 1 / float(values[0])})
