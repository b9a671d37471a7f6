"""The one function that the command line and the Python API both call."""

from importlib import import_module

from mlpws.context import Context
from mlpws.estimators.summarising import check_scorable
from mlpws.planning.dataset import Dataset
from mlpws.recording import recalling_doubts
from mlpws.results.outcome import Outcome
from mlpws.settings.run import JobSettings
from mlpws.tasks.first_checks import check_users_parts
from mlpws.torch_state import plain_modes
from mlpws.workers import claimed_cores


def run_task(data: Dataset, settings: JobSettings, context: Context) -> Outcome:
    settings.check_combination()
    settings.check_conditioning(has_covariates=data.folds[0].test.z is not None)
    check_scorable(data, settings)
    task = import_module(f"mlpws.tasks.{settings.task.function}")
    with plain_modes(), claimed_cores(), recalling_doubts(data.findings):
        check_users_parts(data, settings)
        outcome: Outcome = task.run(data, settings, settings.task, context)
    return outcome
