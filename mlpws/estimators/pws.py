"""Path weight sampling, with the exact channel or a learned one."""

from mlpws.errors import MlpwsError
from mlpws.estimators.conditional import LearnedConditional
from mlpws.estimators.input_law import input_law
from mlpws.estimators.job import Job
from mlpws.estimators.marginalisation import check_scheme, marginalise
from mlpws.result import Result


class Pws:
    learners = ()

    def __init__(self, job: Job) -> None:
        if job.data.exact_channel is None:
            raise MlpwsError(
                f"estimator=pws needs the exact channel, which dataset={job.data.name} does not have; "
                "use estimator=mlpws."
            )
        self._job, self._channel = job, job.data.exact_channel
        self._law = input_law(job.data, job.method.seed)
        check_scheme(job, self._law)

    def estimate(self) -> Result:
        return marginalise(self._job, self._law, [self._channel] * len(self._job.data.folds))


class MlPws:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._law = input_law(job.data, job.method.seed)
        check_scheme(job, self._law)
        self._conditional = LearnedConditional(job)
        self.learners = self._conditional.learners

    def estimate(self) -> Result:
        return self._conditional.described(marginalise(self._job, self._law, self._conditional.channels()))
