"""Training a channel and scoring no test trial: as a task of its own, and for the questions that sample from one."""

from mlpws.io.context import Context
from mlpws.io.results.fit import FitResult
from mlpws.models.channels.protocol import Channel
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fit import exact_channel
from mlpws.problems.series.fitting.channels import learn_channels
from mlpws.problems.series.scores import LearnedChannels
from mlpws.settings.run import Method


def run(data: Dataset, method: Method, context: Context) -> FitResult:
    """Train the channel of every fold."""
    learned = learn_channels(data, method, context)
    return FitResult(
        dataset=data.name,
        model=learned.description,
        val_loss=learned.val_loss,
        findings=list(data.findings),
        channels=tuple(learned.trained),
        epochs=learned.epochs,
    )


def obtain_channel(data: Dataset, method: Method, context: Context) -> tuple[Channel, LearnedChannels | None]:
    """Return one channel to sample from (exact, trained now, or saved), and how it was learned unless it is exact.

    With cross-fitting, it is the first fold's.
    """
    if method.estimator.channel == "exact":
        return exact_channel(data), None
    learned = learn_channels(data.with_folds(data.folds[:1]), method, context, scoring=False)
    return learned.trained[0].channel, learned
