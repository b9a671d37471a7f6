"""One job from start to end: train what the estimator needs, then estimate."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from mlpws.estimators.callback import EstimateAfterTraining
from mlpws.estimators.contrastive import Contrastive
from mlpws.estimators.doe import DifferenceOfEntropies
from mlpws.estimators.gaussian import GaussianApproximation
from mlpws.estimators.job import Estimator, Job
from mlpws.estimators.pws import MlPws, Pws
from mlpws.result import Result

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
    # The filter spreads trials over the cores itself, and threaded BLAS would round differently on each machine.
    with threadpool_limits(1, user_api="blas"):
        estimator = ESTIMATORS[job.method.estimator.name](job)
        callback = EstimateAfterTraining(estimator, job, announce)
        for learner in estimator.learners:
            job.fit(learner, then=[callback] if learner is estimator.learners[-1] else [])
        if not estimator.learners:
            callback.on_fit_end()
    return callback.result
