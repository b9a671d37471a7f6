"""Running the chosen task."""

from mlpws.estimators.job import Job
from mlpws.pipeline import run_job
from mlpws.reporting.summary import Rows, summary_rows
from mlpws.settings import tasks
from mlpws.settings.run import RunSettings
from mlpws.smc.passes import single_threaded_blas
from mlpws.tasks.capacity import capacity
from mlpws.tasks.cells import cell_rates
from mlpws.tasks.fit import fit_channel
from mlpws.tasks.generate import generate
from mlpws.tasks.validate import validate


def run_task(job: Job, settings: RunSettings) -> Rows:
    """The rows of the closing summary. All else goes to the job's observers."""
    with single_threaded_blas():
        match task := settings.task:
            case tasks.EstimateTask():
                return summary_rows(run_job(job))
            case tasks.FitTask():
                return fit_channel(job)
            case tasks.GenerateTask():
                return generate(job, settings, task)
            case tasks.ValidateTask():
                return validate(job, settings, task)
            case tasks.CellsTask():
                return cell_rates(job, settings, task)
            case tasks.CapacityTask():
                return capacity(job, settings, task)
