"""Trying inputs on a model that is simulated anew for each, such as a driven reaction network."""

from dataclasses import dataclass, replace

from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.problems.problem import Redriven
from mlpws.problems.series.problem import trials_of
from mlpws.questions.generate import Stimulus
from mlpws.runtime import seeds
from mlpws.settings.run import Method


@dataclass(frozen=True)
class Resimulation:
    """Stands in for a `Generator` where the exact channel is a model with hidden variables."""

    redriven: Redriven
    method: Method
    context: Context
    length: int  # of a trial

    def information(self, stimulus: Stimulus, count: int, purpose: str) -> Estimate:
        """Bound the information in `count` new trials. Calls with the same `purpose` share their random numbers."""
        seed = seeds.torch_seed(self.method.seed, purpose)
        problem = self.redriven(stimulus.process, stimulus.hold, count, self.length, seed)
        # Two laws can draw the same few trials, and must not take up each other's work then.
        result = problem.estimate(self.method.changed(seed=seed), replace(self.context, checkpoints=None))
        return replace(result, seed=self.method.seed)

    def trials(self, stimulus: Stimulus, count: int, purpose: str) -> Trials:
        """Simulate the trials that `information` scores when it is given the same arguments."""
        seed = seeds.torch_seed(self.method.seed, purpose)
        return trials_of(self.redriven(stimulus.process, stimulus.hold, count, self.length, seed)).test
