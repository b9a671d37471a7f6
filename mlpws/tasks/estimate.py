"""Estimating the information in the data."""

from mlpws import pipeline
from mlpws.context import Context
from mlpws.planning.dataset import Dataset
from mlpws.results.estimate import Estimate
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks import EstimateTask


def run(data: Dataset, settings: JobSettings, task: EstimateTask, context: Context) -> Estimate:
    return pipeline.estimate(data, settings, context)
