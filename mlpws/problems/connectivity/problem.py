"""Many signals as a kind of problem. It answers one task, `connectivity`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, Self

from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.core.many_signals import ManySignals
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.problems.connectivity.outcomes import TargetOutcome, outcome_of
from mlpws.problems.connectivity.plan import check_signals, chosen_targets, refuse_idle_keys
from mlpws.problems.connectivity.preparing.prepared import prepare
from mlpws.problems.connectivity.result import Connectivity
from mlpws.problems.connectivity.summarising import summarised
from mlpws.problems.problem import Problem, Source
from mlpws.runtime.progress import progress_bar
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.tasks.connectivity import ConnectivityTask


@dataclass(frozen=True)
class ConnectivityProblem(Problem):
    """Signals that have passed the checks, and the targets among them."""

    dataset: str
    signals: ManySignals
    task: ConnectivityTask
    targets: list[int]

    size_unit = "steps"

    @classmethod
    def accepts(cls, source: Source) -> bool:
        return isinstance(source.recording, ManySignals)

    @classmethod
    def plan(cls, source: Source) -> Self:
        signals, task = source.recording, source.settings.task
        assert isinstance(task, ConnectivityTask)
        refuse_idle_keys(source.settings)
        check_signals(signals, task.longest_lag)
        return cls(source.settings.dataset.name, signals, task, chosen_targets(signals, task))

    @property
    def name(self) -> str:
        return self.dataset

    @property
    def training_size(self) -> int:
        return int(self.signals.lengths.sum())

    def digest(self, with_repeats: bool = False) -> str:
        signals = self.signals
        every = signals.values | signals.covariates
        layout = signals.lengths, signals.trials, signals.first_steps
        return digest(signals.names, list(every), signals.dt, *layout, *every.values())

    def own_answer(self, settings: JobSettings, context: Context) -> Connectivity:
        """Do the targets side by side, and keep each as it is finished so that a killed run can go on."""
        prepared = prepare(self.signals, self.task.longest_lag)
        store = context.checkpoints

        def do_target(signal: int) -> TargetOutcome:
            outcome = store.load(f"target-{signal}") if store else None
            if outcome is None:
                outcome = outcome_of(prepared, signal, self.task.level, settings.seed)
                if store:
                    store.save(f"target-{signal}", outcome)
            return outcome

        outcomes = {}
        with (
            progress_bar("Targets" if context.progress else None, len(self.targets), "target") as bar,
            in_workers(do_target, self.targets) as done,
        ):
            for signal, outcome in zip(self.targets, done, strict=True):
                outcomes[signal] = outcome
                bar.update()
        return summarised(prepared, outcomes, self.task)

    # The other tasks need a stimulus and a response.

    @classmethod
    def on_equal_terms(cls, sources: Sequence[Source], plan: Callable[[Source], Problem]) -> NoReturn:
        raise _has_no_stimulus()

    @classmethod
    def recorded(cls, recording: Any, signal: Literal["s", "x"]) -> NoReturn:
        raise _has_no_stimulus()

    def estimate(self, method: Method, context: Context) -> NoReturn:
        raise _has_no_stimulus()

    def thinned(self, share: float, seed: int) -> NoReturn:
        raise _has_no_stimulus()


def _has_no_stimulus() -> MlpwsError:
    return MlpwsError(f"These signals have no stimulus among them; use {Option('task', 'connectivity')}.")
