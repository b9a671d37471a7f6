"""The callback that turns trained models into a result."""

import time
from dataclasses import replace

from pytorch_lightning import Callback

from mlpws.estimators.job import Estimator, Job
from mlpws.result import Result


class EstimateAfterTraining(Callback):
    """When training ends, runs the estimate and hands it to the job's observers: W&B and the run's files."""

    result: Result

    def __init__(self, estimator: Estimator, job: Job, announce: bool = True) -> None:
        self._estimator, self._job, self._announce = estimator, job, announce
        self._started, self._trained_before = time.perf_counter(), job.stopwatch.seconds

    def on_fit_end(self, *_: object) -> None:
        result = self._estimator.estimate()
        train = self._job.stopwatch.seconds - self._trained_before
        self.result = replace(
            result, seconds={"train": train, "estimate": time.perf_counter() - self._started - train}
        )
        if self._announce:
            self._job.announce(self.result)
