"""The one channel that a task samples from: exact, trained now, or saved."""

from mlpws.channels.protocol import Channel
from mlpws.errors import MlpwsError
from mlpws.estimators.conditional import LearnedConditional
from mlpws.estimators.job import Job
from mlpws.estimators.pws import exact_channel


def obtain_channel(job: Job) -> tuple[Channel, str | None]:
    """The channel, and its description if it is a learned one. With cross-fitting, the first fold's."""
    if job.method.estimator.name == "pws":
        return exact_channel(job.data), None
    if job.method.estimator.name != "mlpws":
        raise MlpwsError(
            f"This task samples from a channel, so it needs estimator=mlpws or pws, not {job.method.estimator.name}."
        )
    first = job.on(job.data.with_folds(job.data.folds[:1]))
    conditional = LearnedConditional(first, scoring=False)
    for learner in conditional.learners:
        job.fit(learner)
    return conditional.channels()[0], conditional.trained[0].architecture.description
