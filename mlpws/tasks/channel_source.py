"""The one channel that a task samples from: exact, trained now, or saved."""

from mlpws.analysis.scores import LearnedChannels
from mlpws.context import Context
from mlpws.estimators.pws import exact_channel
from mlpws.models.channels.protocol import Channel
from mlpws.planning.dataset import Dataset
from mlpws.selection.learned_channels import learn_channels
from mlpws.settings.run import Method


def obtain_channel(data: Dataset, method: Method, context: Context) -> tuple[Channel, LearnedChannels | None]:
    """The channel, and how it was learned unless it is exact. With cross-fitting, the first fold's."""
    if method.estimator.channel == "exact":
        return exact_channel(data), None
    learned = learn_channels(data.with_folds(data.folds[:1]), method, context, scoring=False).done(context)
    return learned.trained[0].channel, learned
