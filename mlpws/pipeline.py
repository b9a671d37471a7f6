"""One job from start to end: train what the estimator needs, then estimate."""

from collections.abc import Callable

from mlpws.estimators.callback import EstimateAfterTraining
from mlpws.estimators.contrastive import Contrastive
from mlpws.estimators.doe import DifferenceOfEntropies
from mlpws.estimators.gaussian import GaussianApproximation
from mlpws.estimators.job import Estimator, Job
from mlpws.estimators.pws import MlPws, Pws
from mlpws.result import Result
from mlpws.smc.passes import single_threaded_blas

ESTIMATORS: dict[str, Callable[[Job], Estimator]] = {
    "mlpws": MlPws,
    "pws": Pws,
    "doe": DifferenceOfEntropies,
    "gaussian": GaussianApproximation,
    "mine": Contrastive,
    "smile": Contrastive,
    "infonce": Contrastive,
}


def run_job(job: Job, announce: bool = True) -> Result:
    with single_threaded_blas():
        estimator = ESTIMATORS[job.method.estimator.name](job)
        callback = EstimateAfterTraining(estimator, job, announce)
        for learner in estimator.learners:
            job.fit(learner, then=[callback] if learner is estimator.learners[-1] else [])
        if not estimator.learners:
            callback.on_fit_end()
    return callback.result
