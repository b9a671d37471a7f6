"""The one function that the command line and the Python API both call."""

from importlib import import_module

from mlpws.context import Context
from mlpws.data.dataset import Dataset
from mlpws.estimators.summarising import check_scorable
from mlpws.results.outcome import Outcome
from mlpws.settings.run import JobSettings
from mlpws.torch_state import plain_modes
from mlpws.workers import single_threaded_blas


def run_task(data: Dataset, settings: JobSettings, context: Context) -> Outcome:
    settings.check_combination()
    settings.check_conditioning(has_covariates=data.folds[0].test.z is not None)
    check_scorable(data, settings)
    task = import_module(f"mlpws.tasks.{settings.task.function}")
    with plain_modes(), single_threaded_blas():
        outcome: Outcome = task.run(data, settings, settings.task, context)
    return outcome
