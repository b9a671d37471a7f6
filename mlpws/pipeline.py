"""An estimate, from top to bottom:

    recording -> plan -> fit -> marginalise -> result

`loading` reads a recording and plans its trials and folds. Every task starts from that `Dataset`,
and the other three stages follow here.
"""

import time
from dataclasses import replace
from importlib import import_module
from typing import Any, Protocol, cast

from mlpws.analysis.scores import Scores
from mlpws.context import Context
from mlpws.estimators.summarising import summarise
from mlpws.planning.dataset import Dataset
from mlpws.results.estimate import Estimate
from mlpws.settings.run import Method
from mlpws.simulators.reactions.dataset import NetworkDataset
from mlpws.training.fitting import Pending


class Stages(Protocol):
    """The module of an estimator."""

    def fit(self, data: Dataset, method: Method, context: Context) -> Pending[Any]:
        """Learn and choose all that `score` needs. Test trials must not influence it."""

    def score(self, data: Dataset, method: Method, fitted: Any, context: Context) -> Scores:
        """Score the test trials, with no training and no tuning."""


def estimate(data: Dataset, method: Method, context: Context) -> Estimate:
    # Unless the user brings another, a network's exact channel is the network itself, in continuous time.
    is_network = isinstance(data, NetworkDataset) and data.exact_channel is None
    module = "network_pws" if is_network and method.estimator.channel == "exact" else method.estimator.module
    stages = cast(Stages, import_module(f"mlpws.estimators.{module}"))
    started = time.perf_counter()

    def conclude(fitted: Any) -> Estimate:
        fitting = time.perf_counter() - started if method.trains_anything else 0.0
        result = summarise(data, method, stages.score(data, method, fitted, context))
        return replace(
            result, seconds={"train": fitting, "estimate": time.perf_counter() - started - fitting}
        )

    return stages.fit(data, method, context).then(conclude).done_by_callback(context)
