"""Training a channel, and scoring no test trial."""

from mlpws.errors import MlpwsError
from mlpws.estimators.conditional import LearnedConditional
from mlpws.estimators.job import Job
from mlpws.reporting.summary import Rows


def fit_channel(job: Job) -> Rows:
    if not job.method.trains_channel:
        raise MlpwsError("task=fit trains a channel, so it needs estimator=mlpws and a model to train.")
    conditional = LearnedConditional(job)
    for learner in conditional.learners:
        job.fit(learner)
    conditional.channels()
    return [
        ("Validation", f"a loss of {conditional.validation_loss:.5g} nats a step"),
        ("Model", conditional.description),
        *(("Warning", warning) for warning in job.data.warnings),
    ]
