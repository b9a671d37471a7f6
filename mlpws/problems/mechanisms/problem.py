"""A reaction network, as a `Problem`."""

import time
from dataclasses import dataclass, replace

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.problems.mechanisms.fit import fit
from mlpws.problems.mechanisms.plan import NetworkDataset, network_dataset
from mlpws.problems.mechanisms.score import score
from mlpws.problems.problem import Source
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.reuse import stored_timings
from mlpws.problems.series.plan import with_quantity
from mlpws.problems.series.problem import SeriesProblem
from mlpws.problems.series.summarising import summarise
from mlpws.settings.datasets import Reactions
from mlpws.settings.run import Method


@dataclass(frozen=True)
class NetworkProblem(SeriesProblem):
    """The simulated trials of a reaction network. They are a series like any other, but for their exact estimate."""

    data: NetworkDataset

    @classmethod
    def accepts(cls, source: Source) -> bool:
        return isinstance(source.settings.dataset, Reactions)

    @classmethod
    def own_trials(cls, source: Source) -> Dataset:
        settings, dataset = source.settings, source.settings.dataset
        assert isinstance(dataset, Reactions)
        data = network_dataset(dataset, settings.input, source.seed)
        return with_quantity(data, dataset.quantity, stored_timings(settings))

    def estimate(self, method: Method, context: Context) -> Estimate:
        """Bound the information from both sides and in continuous time, if the method asks for the exact channel.

        That channel is the network itself, unless the user has brought another.
        """
        data = self.data
        if method.estimator.channel != "exact" or data.exact_channel is not None:
            return super().estimate(method, context)
        if data.assumed_law:
            raise MlpwsError(
                "The exact filter takes the law of the stimulus from the network, so "
                f"{Option('input', data.assumed_law)} would have no effect; leave it out, or use "
                f"{Option('estimator', 'mlpws')}."
            )
        started = time.perf_counter()
        sandwich = fit(data, method, context)
        result = summarise(data, method, score(data, method, sandwich, context))
        return replace(result, seconds={"train": 0.0, "estimate": time.perf_counter() - started})
