"""The one channel that a task samples from: exact, trained now, or saved."""

from mlpws.io.context import Context
from mlpws.models.channels.protocol import Channel
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fit import exact_channel
from mlpws.problems.series.fitting.channels import learn_channels
from mlpws.problems.series.scores import LearnedChannels
from mlpws.settings.run import Method


def obtain_channel(data: Dataset, method: Method, context: Context) -> tuple[Channel, LearnedChannels | None]:
    """The channel, and how it was learned unless it is exact. With cross-fitting, the first fold's."""
    if method.estimator.channel == "exact":
        return exact_channel(data), None
    learned = learn_channels(data.with_folds(data.folds[:1]), method, context, scoring=False)
    return learned.trained[0].channel, learned
