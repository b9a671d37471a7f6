"""A reaction network or Langevin equations, as a `Problem`."""

import time
from dataclasses import dataclass, replace

from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.mechanisms.fit import fit
from mlpws.problems.mechanisms.learned_bound import is_worth_learning, with_learned_bound
from mlpws.problems.mechanisms.plan import Mechanism, MechanismDataset, mechanism_dataset
from mlpws.problems.mechanisms.score import score
from mlpws.problems.problem import Problem, Redriven, Source
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.reuse import stored_timings
from mlpws.problems.series.plan import with_quantity
from mlpws.problems.series.problem import SeriesProblem
from mlpws.problems.series.summarising import summarise
from mlpws.settings.inputs import Declared
from mlpws.settings.run import JobSettings, Method

_FEWEST_VALIDATION_TRIALS = 24


@dataclass(frozen=True)
class MechanismProblem(SeriesProblem):
    """The simulated trials of a model. They are a series like any other, but for their exact estimate."""

    data: MechanismDataset

    @classmethod
    def accepts(cls, source: Source) -> bool:
        return isinstance(source.settings.dataset, Mechanism)

    @classmethod
    def own_trials(cls, source: Source) -> Dataset:
        settings, dataset = source.settings, source.settings.dataset
        assert isinstance(dataset, Mechanism)
        data = mechanism_dataset(dataset, settings.input, source.seed)
        return with_quantity(data, dataset.quantity, stored_timings(settings))

    def redriven(self, settings: JobSettings) -> Redriven | None:
        """Return a function that simulates the model anew under another input, or None if it has an exact channel."""
        dataset, law = settings.dataset, settings.input
        assert isinstance(dataset, Mechanism)
        if self.data.exact_channel is not None:
            return None
        if not isinstance(law, Declared):
            raise MlpwsError(
                "This model makes its own stimulus, so it can be given no other; let an input drive a parameter, as "
                f"with {Option('input', 'telegraph')}."
            )

        def simulated(process: InputProcess, hold: float, trials: int, length: int, seed: int) -> Problem:
            burn_in = dataset.duration if dataset.burn_in is None else dataset.burn_in
            sizes = {"n_test": trials, "duration": length * dataset.dt, "burn_in": burn_in}
            # Choosing the filter should not cost more than the few trials that it serves.
            sizes["n_val"] = min(dataset.n_val, max(trials // 2, _FEWEST_VALIDATION_TRIALS))
            held = law.model_copy(update={"hold": hold})
            return MechanismProblem(mechanism_dataset(dataset.model_copy(update=sizes), held, seed, process))

        return simulated

    def estimate(self, method: Method, context: Context) -> Estimate:
        """Bound the information from both sides and in continuous time, if the method asks for the exact channel.

        That channel is the model itself, unless the user has brought another.
        """
        data = self.data
        if method.estimator.channel != "exact" or data.exact_channel is not None:
            return super().estimate(method, context)
        if data.asks_for_fitted_law:
            raise MlpwsError(
                f"The exact filter takes the law of the stimulus from the model, so {Option('input', 'fitted')} would "
                f"have no effect; leave it out, or use {Option('estimator', 'mlpws')}."
            )
        started = time.perf_counter()
        fitted = fit(data, method, context)
        scores = score(fitted, method, context)
        if is_worth_learning(fitted, method):
            scores = with_learned_bound(scores, fitted, method, context)
        result = summarise(fitted.data, method, scores)
        return replace(result, seconds={"train": 0.0, "estimate": time.perf_counter() - started})
