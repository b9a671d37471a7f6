"""An estimate by the network's own equations: choose the filters, score the test paths, and summarise the scores."""

import time
from dataclasses import replace

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.problems.mechanisms.fit import chosen_sandwich
from mlpws.problems.mechanisms.plan import NetworkDataset
from mlpws.problems.mechanisms.score import score
from mlpws.problems.series.summarising import summarise
from mlpws.settings.run import Method


def estimate(data: NetworkDataset, method: Method, context: Context) -> Estimate:
    """Bound the information of a reaction network from both sides, in continuous time."""
    if data.assumed_law:
        raise MlpwsError(
            f"The exact filter takes the law of the stimulus from the network, so {Option('input', data.assumed_law)} "
            f"would have no effect; leave it out, or use {Option('estimator', 'mlpws')}."
        )
    started = time.perf_counter()
    sandwich = chosen_sandwich(data, method, "Choosing the filter" if context.progress else None)
    result = summarise(data, method, score(data, method, sandwich, context))
    return replace(result, seconds={"train": 0.0, "estimate": time.perf_counter() - started})
