"""Estimating the information in the data."""

from dataclasses import replace

import numpy as np

from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate, sentences
from mlpws.problems.doses import score as doses
from mlpws.problems.doses.plan import DoseDataset
from mlpws.problems.mechanisms import estimate as mechanisms
from mlpws.problems.mechanisms.plan import NetworkDataset
from mlpws.problems.series import estimate as pipeline
from mlpws.problems.series.dataset import Dataset
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.tasks import EstimateTask

_OF_RATES = "curved", "drift", "below_baseline"


def run(data: Dataset | DoseDataset, settings: JobSettings, task: EstimateTask, context: Context) -> Estimate:
    return estimated(data, settings, context)


def estimated(
    data: Dataset | DoseDataset, method: Method, context: Context, with_curve: bool = True
) -> Estimate:
    if isinstance(data, DoseDataset):
        return doses.information(doses.scored(data, method.seed, context, with_curve))
    # Unless the user brings another, a network's exact channel is the network itself, in continuous time.
    if (
        isinstance(data, NetworkDataset)
        and data.exact_channel is None
        and method.estimator.channel == "exact"
    ):
        result = mechanisms.estimate(data, method, context)
    else:
        result = pipeline.estimate(data, method, context)
    if result.warmup or result.length == 1 or any(np.ptp(split.test.s, axis=1).any() for split in data.folds):
        return result
    # A stimulus that never changes within a trial has a total, and no rate.
    findings = [each for each in result.findings if each.code not in _OF_RATES]
    return replace(
        result,
        rate_bits=None,
        rate_bits_stderr=None,
        linear_rate_bits=None,
        bits_per_spike=None,
        bits_per_spike_stderr=None,
        checks=replace(result.checks, course=None, spectrum=None),
        findings=findings,
        warnings=sentences(findings),
    )
