"""An estimate, from top to bottom:

    recording -> plan -> fit -> marginalise -> result

`data.loading` reads a recording and plans its trials and folds. Every task starts from that `Dataset`,
and the other three stages follow here.
"""

import time
from dataclasses import replace
from importlib import import_module
from typing import cast

from mlpws.context import Context
from mlpws.data.dataset import Dataset
from mlpws.estimators.scores import Stages
from mlpws.estimators.summarising import summarise
from mlpws.results.estimate import Estimate
from mlpws.settings.run import Method


def estimate(data: Dataset, method: Method, context: Context) -> Estimate:
    stages = cast(Stages, import_module(f"mlpws.estimators.{method.estimator.module}"))
    started = time.perf_counter()
    fitted = stages.fit(data, method, context)
    fitting = time.perf_counter() - started if method.trains_anything else 0.0
    scores = stages.score(data, method, fitted, context)
    result = summarise(data, method, scores, context)
    return replace(result, seconds={"train": fitting, "estimate": time.perf_counter() - started - fitting})
