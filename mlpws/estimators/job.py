"""What every estimator works with, and the result that it builds."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from pytorch_lightning import Callback

from mlpws import seeds
from mlpws.analysis.means import mean_and_stderr
from mlpws.analysis.rate import secant_rates, secant_start
from mlpws.arrays import Floats
from mlpws.channels.storage import TrainedChannel
from mlpws.checkpoints import Checkpoints
from mlpws.data.dataset import Dataset
from mlpws.errors import MlpwsError
from mlpws.reporting.observer import Observer
from mlpws.result import Bound, Curve, Result
from mlpws.settings.run import Method
from mlpws.smc.passes import Passes
from mlpws.training.fitting import fit
from mlpws.training.learner import Learner

_FEWEST_GROUPS = 10


class Estimator(Protocol):
    @property
    def learners(self) -> Sequence[Learner]:
        """What has to be trained before `estimate`."""

    def estimate(self) -> Result: ...


class Stopwatch(Callback):
    """Adds up the time spent in training."""

    seconds = 0.0

    def setup(self, *_: object, **__: object) -> None:
        self._started = time.perf_counter()

    def on_fit_end(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._started


@dataclass
class Job:
    data: Dataset
    method: Method
    observers: Sequence[Observer] = ()
    progress: bool = False
    directory: Path | None = None  # for what a later run may resume from
    checkpoints: Checkpoints | None = None  # of this job alone
    shared_checkpoints: Checkpoints | None = None  # of its whole sweep
    given_channels: Sequence[TrainedChannel] = ()  # used instead of `method.model`
    stopwatch: Stopwatch = field(default_factory=Stopwatch)

    def __post_init__(self) -> None:
        self.rate_start = secant_start(self.data.folds[0].test, self.method.rate_start)
        if len(np.unique(self.data.test.groups)) < 2:
            raise MlpwsError(
                "The test trials all lie in one stretch of time, which gives no error; raise n_test."
            )

    def on(
        self, data: Dataset, observers: Sequence[Observer] | None = None, progress: bool = True, **method: Any
    ) -> "Job":
        """A job like this one on other data, perhaps with some of the method changed."""
        return replace(
            self,
            data=data,
            method=self.method.model_copy(update=method),
            observers=self.observers if observers is None else observers,
            progress=self.progress and progress,
        )

    def apart(self, part: str) -> "Job":
        """With checkpoints of its own, for a part of a task whose channel may meet another part's trials."""
        return replace(self, checkpoints=self.checkpoints and self.checkpoints.within(part))

    def fold_name(self, name: str, fold: int) -> str:
        return f"{name}_fold{fold + 1}" if len(self.data.folds) > 1 else name

    def torch_seed(self, purpose: str) -> int:
        return seeds.torch_seed(self.method.seed, purpose)

    def passes(self, label: str, fold: int, transient: bool = False) -> Passes:
        label += f" (fold {fold + 1})" if len(self.data.folds) > 1 else ""
        key = seeds.stream_key(self.method.seed, label)
        return Passes(key, label if self.progress else None, transient, self.checkpoints)

    def fit(self, learner: Learner, then: Sequence[Callback] = ()) -> None:
        def report(*epoch: Any) -> None:
            for observer in self.observers:
                observer.on_epoch(*epoch)

        checkpoints = (self.shared_checkpoints if learner.is_shareable else None) or self.checkpoints
        fit(
            learner,
            self.torch_seed(learner.name),
            report,
            self.progress,
            [self.stopwatch, *then],
            checkpoints,
        )

    def keep(self, name: str, trained: TrainedChannel) -> None:
        for observer in self.observers:
            observer.on_channel(name, trained)

    def announce(self, result: Result) -> None:
        for observer in self.observers:
            observer.on_result(result)

    def table(self, name: str, columns: Mapping[str, Iterable[Any]], is_finding: bool = True) -> None:
        """Every row found from simulated data says so."""
        rows = len(list(next(iter(columns.values()))))
        label = {"simulated": [True] * rows} if self.data.simulated and is_finding else {}
        for observer in self.observers:
            observer.on_table(name, {**columns, **label})

    def figure(self, name: str, figure: Figure) -> None:
        for observer in self.observers:
            observer.on_figure(name, figure)

    def summary(self, name: str, numbers: Mapping[str, Any]) -> None:
        for observer in self.observers:
            observer.on_summary(name, {"simulated": self.data.simulated, **numbers})

    def result(self, curve: Curve, bound: Bound, warnings: Sequence[str], **fields: Any) -> Result:
        """A result whose headline is the end of `curve`."""
        if not np.isfinite(curve.mi).all():
            raise MlpwsError(
                "The estimate is not finite; look for extreme values in the data, or try another model."
            )
        test = self.data.test
        return Result(
            estimator=self.method.estimator.name,
            dataset=self.data.name,
            simulated=self.data.simulated,
            mi=float(curve.mi[-1]),
            mi_stderr=float(curve.mi_stderr[-1]),
            mi_plain=None if curve.mi_plain is None else float(curve.mi_plain[-1]),
            bound=bound,
            time_unit="s" if self.data.dt else "step",
            length=test.length,
            warmup=test.warmup,
            n_trials=len(test),
            folds=len(self.data.folds),
            seed=self.method.seed,
            warnings=[*self.data.warnings, *warnings],
            curve=curve,
            **fields,
        )

    def result_of_trials(
        self, information: Floats, bound: Bound, warnings: Sequence[str], **fields: Any
    ) -> Result:
        """A result, with its curve and rate, from each test trial's `[trial, time]` information."""
        groups, dt = self.data.test.groups, self.data.dt or 1.0
        steps = np.arange(1, information.shape[1] + 1)
        curve = Curve(steps, steps * dt, *mean_and_stderr(information, groups))
        rates = secant_rates(information, self.rate_start, dt)
        rate, rate_stderr = mean_and_stderr(rates, groups)
        if (independent := len(np.unique(groups))) < _FEWEST_GROUPS:
            warnings = [
                *warnings,
                f"The errors rest on only {independent} independent trials or stretches, and are themselves "
                "uncertain; score more data.",
            ]
        result = self.result(curve, bound, warnings, rate_start=self.rate_start, **fields)
        return replace(result, rate_bits=float(rate), rate_bits_stderr=float(rate_stderr), trial_rates=rates)
