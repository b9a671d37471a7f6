"""Training a channel, and scoring no test trial."""

from mlpws.io.context import Context
from mlpws.io.results.fit import FitResult
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.channels import learn_channels
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks import FitTask


def run(data: Dataset, settings: JobSettings, task: FitTask, context: Context) -> FitResult:
    learned = learn_channels(data, settings, context)
    return FitResult(
        dataset=data.name,
        model=learned.description,
        val_loss=learned.val_loss,
        findings=list(data.findings),
        channels=tuple(learned.trained),
        epochs=learned.epochs,
    )
