"""Path weight sampling, with the exact channel or a learned one."""

from mlpws.channels.protocol import Channel
from mlpws.data.dataset import Dataset
from mlpws.errors import MlpwsError
from mlpws.estimators.conditional import LearnedConditional
from mlpws.estimators.filter_choice import check_scheme
from mlpws.estimators.input_law import input_law
from mlpws.estimators.job import Job
from mlpws.estimators.marginalisation import marginalise
from mlpws.result import Result


def exact_channel(data: Dataset) -> Channel:
    if data.exact_channel is None:
        raise MlpwsError(
            f"estimator=pws needs the exact channel, which dataset={data.name} does not have; use estimator=mlpws."
        )
    return data.exact_channel


class Pws:
    learners = ()

    def __init__(self, job: Job) -> None:
        self._job, self._channel = job, exact_channel(job.data)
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
