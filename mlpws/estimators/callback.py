"""The callback that turns trained models into a result."""

import time
from dataclasses import replace

from pytorch_lightning import Callback

from mlpws.estimators.job import Estimator, Job
from mlpws.result import Result


class EstimateAfterTraining(Callback):
    """When training ends, runs the estimate and hands it to the job's observers: W&B and the run's files."""

    result: Result

    def __init__(self, estimator: Estimator, job: Job) -> None:
        self._estimator, self._job = estimator, job

    def on_fit_end(self, *_: object) -> None:
        job = self._job
        started, trained_before = time.perf_counter(), job.train_seconds
        result = self._estimator.estimate()
        elapsed = time.perf_counter() - started - (job.train_seconds - trained_before)
        self.result = replace(result, seconds={"train": job.train_seconds, "estimate": elapsed})
        for observer in job.observers:
            observer.on_result(self.result)
