"""Estimating the information, and then reading what is encoded off the channels."""

from dataclasses import replace

from mlpws.io.context import Context
from mlpws.models.channels.protocol import Channel
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.encoding.reading import IN_FULL, Reader
from mlpws.problems.series.estimate import estimate
from mlpws.problems.series.fit import exact_channels
from mlpws.questions.explain.result import Explanation
from mlpws.runtime.progress import progress_bar
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.encoding import ExplainTask


def run(data: Dataset, settings: JobSettings, task: ExplainTask, context: Context) -> Explanation:
    """Return the estimate together with what its channels encode."""
    result = estimate(data, settings, context)
    channels: list[Channel] = [each.channel for each in result.channels] or exact_channels(data)
    shifts = [each.timing.shift for each in result.channels]
    if shifts and data.realigned and shifts != [split.timing.shift for split in data.folds]:
        data = data.at_shifts(shifts)
    with progress_bar("Explaining" if context.progress else None, 1, "model") as bar:
        encoding = Reader.of(data, channels, IN_FULL)(result)
        bar.update()
    # The report gets the full picture, and so needs no brief one.
    checks = replace(result.checks, read_encoding=None)
    return Explanation.extending(result, [], checks=checks, cells=data.cells, _encoding=encoding)
