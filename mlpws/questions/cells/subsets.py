"""Taking some of a population's cells."""

from dataclasses import replace

from mlpws.data.retina.ganglion import GanglionChannel
from mlpws.problems.series.dataset import Dataset


def some_cells(data: Dataset, columns: list[int]) -> Dataset:
    """Return the dataset with only these columns of the response."""
    folds = [split.mapped(lambda part: replace(part, x=part.x[..., columns])) for split in data.folds]
    exact = data.exact_channel.subset(columns) if isinstance(data.exact_channel, GanglionChannel) else None
    overview = replace(data.overview, x=data.overview.x[..., columns]) if data.overview else None
    names = tuple(data.cells[column] for column in columns)
    return replace(data.with_folds(folds), exact_channel=exact, overview=overview, response_names=names)
