"""The one function that the command line and the Python API both call."""

from importlib import import_module

from mlpws.context import Context
from mlpws.estimators.summarising import check_scorable
from mlpws.jobs import JobData
from mlpws.planning.conditions import Conditions
from mlpws.planning.dataset import Dataset
from mlpws.results.outcome import Outcome
from mlpws.settings.run import JobSettings
from mlpws.tasks.first_checks import check_users_parts
from mlpws.torch_state import plain_modes
from mlpws.workers import claimed_cores


def run_task(data: JobData, settings: JobSettings, context: Context) -> Outcome:
    settings.check_combination()
    parts = (data.a, data.b) if isinstance(data, Conditions) else (data,)
    in_time = [each for each in parts if isinstance(each, Dataset)]
    for each in in_time:
        settings.check_conditioning(has_covariates=bool(each.covariates))
        check_scorable(each, settings)
    task = import_module(f"mlpws.tasks.{settings.task.function}")
    with plain_modes(), claimed_cores():
        for each in in_time:
            check_users_parts(each, settings)
        outcome: Outcome = task.run(data, settings, settings.task, context)
    return outcome
