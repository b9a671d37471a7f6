"""The data of a job in a search, and the figure that it hands back.

The winner of a search for the highest rate has to be scored on trials that had no part in choosing it. A simulation
draws those from another seed. A recording has no others, so there the search scores only its validation trials.
"""

from dataclasses import replace

from mlpws.cli.sweeps.roles import Role
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.io.reporting.quoting import is_quotable, refusal
from mlpws.io.results.loading.numbers import load_numbers
from mlpws.problems.problem import JobData, Source
from mlpws.problems.series.problem import SeriesProblem, trials_of
from mlpws.questions.dispatch import load_job
from mlpws.runtime.resuming.attempt import Attempt
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.estimating import EstimateTask
from mlpws.settings.tasks.generating import Sampling

_ON_VALIDATION = Finding(
    "search_trial",
    "This try of a search was scored on the validation trials, which also chose its model, so it is no bound",
    "quote the last job of the search",
)


def load_for(role: Role, settings: JobSettings) -> JobData:
    """Read or simulate the data of a job, and plan them as its role needs."""
    source = Source(settings, settings.seed)
    if role in (Role.PLAIN, Role.LOSS_TRIAL):
        return load_job(source, for_search=role is Role.LOSS_TRIAL)
    if not isinstance(settings.task, EstimateTask | Sampling):
        raise MlpwsError(
            f"search=rate needs one rate from each job, so use task=estimate, not {settings.task.name}."
        )
    if settings.dataset.is_simulated or isinstance(settings.task, Sampling):
        return load_job(source)
    data = trials_of(load_job(source).problems[0])
    if len(data.folds) > 1:
        raise MlpwsError(
            "These data are cross-fitted, so no trials are left on which to estimate the winner again; set "
            "dataset.cross_fit=false."
        )
    if role is Role.RATE_TRIAL:
        (split,) = data.folds
        data = data.with_folds([replace(split, test=split.validation)])
        data = replace(data, findings=(*data.findings, _ON_VALIDATION), overview=None, repeats=None)
    return JobData((SeriesProblem(data),))


def outcome_for(role: Role, attempt: Attempt) -> float | None:
    """Return the figure by which a search judges a finished job. Only `search=rate` ever gets an estimate."""
    if role in (Role.PLAIN, Role.LOSS_TRIAL):
        return attempt.status.val_loss
    result = load_numbers(attempt.directory)
    if not is_quotable(result):
        raise MlpwsError(f"The search cannot use this job, which has {refusal(result)}.")
    if result.rate_bits is None:
        raise MlpwsError("search=rate needs a rate, and this estimator or this stimulus gives only a total.")
    return result.rate_bits
