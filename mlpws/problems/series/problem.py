"""A stimulus and a response in time, as a `Problem`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.io.results.estimate import Estimate
from mlpws.problems.problem import JobData, Problem, Source, unsearchable
from mlpws.problems.series.checks.users_parts import check_users_parts
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.equal_terms import equal_recordings, least_sizes, share_stimulus
from mlpws.problems.series.estimate import estimate
from mlpws.problems.series.fitting.channels import learn_channels
from mlpws.problems.series.fitting.reuse import stored_timings
from mlpws.problems.series.plan import load_dataset, plan_recording, repeats_from_arrays
from mlpws.problems.series.planning.clock.covariates import ClockUse
from mlpws.problems.series.planning.groups import by_named_groups
from mlpws.problems.series.planning.splits import FOLDS_IF_LONG
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.summarising import check_scorable
from mlpws.runtime import seeds
from mlpws.settings.models import GivenModel
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.smc import LearnedSmc
from mlpws.settings.tasks.encoding import PredictiveTask

_FEWEST_GROUPS = 3  # trials or stretches that a thinned fold keeps to train on, and again to validate on


@dataclass(frozen=True)
class SeriesProblem(Problem):
    """Trials or windows of a stimulus and a response, from a recording or a simulation."""

    data: Dataset
    for_channel: Dataset | None = None  # the fewer trials that the channel learns from, once they are thinned

    size_unit = "steps"

    @classmethod
    def accepts(cls, source: Source) -> bool:
        return source.recording is None or isinstance(source.recording, Recording)

    @classmethod
    def plan(cls, source: Source) -> Self:
        settings, dataset = source.settings, source.settings.dataset
        if source.recording is not None:
            law = settings.input if source.process is None else source.process
            data = plan_recording(
                source.recording, dataset, law, stored_timings(settings), _clock_use(settings)
            )
            data = by_named_groups(data, source.recording)
        elif source.process is None:
            data = cls.own_trials(source)
        else:
            raise MlpwsError(
                f"The dataset {dataset.name} takes only the built-in input laws; pass its arrays instead."
            )
        if source.channel is not None:
            data = replace(data, exact_channel=source.channel)
        if source.repeats is not None:
            repeats = repeats_from_arrays(*source.repeats, data, getattr(dataset, "transform", None))
            data = replace(data, repeats=lambda: repeats)
        return cls(data)

    @classmethod
    def own_trials(cls, source: Source) -> Dataset:
        """Return the trials of a source that lays them out itself, as a simulation does."""
        settings = source.settings
        return load_dataset(settings.dataset, settings.input, source.seed, stored_timings(settings))

    @classmethod
    def plan_for_search(cls, source: Source) -> Self:
        if not source.settings.trains_channel:
            raise unsearchable()
        problem = cls.plan(source)
        # A long recording can spare a part that no search sees.
        if len(problem.data.folds) == FOLDS_IF_LONG:
            problem = cls.plan(source.with_keys(cross_fit=False))
        if len(problem.data.folds) > 1:
            raise MlpwsError(
                "These data are cross-fitted, so a search would choose on trials that are scored later; "
                f"set {Option('dataset.cross_fit', False)}, both for the search and for the estimate."
            )
        return problem

    @classmethod
    def on_equal_terms(cls, sources: Sequence[Source], plan: Callable[[Source], Problem]) -> JobData:
        if sources[0].recording is None:
            sizes = least_sizes([each.settings.dataset for each in sources])
            problems = [plan(each.with_keys(**sizes)) for each in sources]
            first, *others = (trials_of(each).test.s for each in problems)
            return JobData(tuple(problems), all(np.array_equal(first, each) for each in others))
        recordings, findings = equal_recordings([each.recording for each in sources])
        sources = [replace(each, recording=cut) for each, cut in zip(sources, recordings, strict=True)]
        problems = [plan(each) for each in sources]
        lengths = {trials_of(each).length for each in problems}
        if len(lengths) > 1:
            problems = [plan(each.with_keys(length=min(lengths))) for each in sources]
        is_paired = all(share_stimulus(recordings[0], each) for each in recordings[1:])
        return JobData(tuple(problems), is_paired, tuple(findings))

    @classmethod
    def recorded(cls, recording: Recording, signal: Literal["s", "x"]) -> Floats | list[Floats]:
        parts = [getattr(segment, signal) for segment in recording.segments]
        return np.stack(parts) if len(set(map(len, parts))) == 1 else parts

    @property
    def name(self) -> str:
        return self.data.name

    @property
    def simulated(self) -> bool:
        return self.data.simulated

    @property
    def is_in_time_order(self) -> bool:
        return not (self.data.simulated or self._has_named_groups)

    @property
    def _has_named_groups(self) -> bool:
        return self.data.folds[0].test.named_groups is not None

    @property
    def training_size(self) -> int:
        folds = (self.for_channel or self.data).folds
        return round(np.mean([split.train.steps + split.validation.steps for split in folds]))

    def digest(self, with_repeats: bool = False) -> str:
        return self.data.digest(with_repeats)

    def rate_start(self, method: Method) -> int:
        return secant_steps(self.data, method.rate_start)[0]

    def check(self, settings: JobSettings) -> None:
        settings.check_conditioning(has_covariates=bool(self.data.covariates))
        check_scorable(self.data, settings)
        check_users_parts(self.data, settings)

    def estimate(self, method: Method, context: Context) -> Estimate:
        if self.for_channel is not None:
            learned = learn_channels(self.for_channel, method, context, scoring=False)
            method = method.changed(model=GivenModel(channels=tuple(learned.trained)))
        result = estimate(self.data, method, context)
        if not self._has_named_groups:
            return result
        return replace(result, n_groups=len(np.unique(np.asarray(result.trial_groups))))

    def thinned(self, share: float, seed: int) -> Self:
        """Only the channel gets less data. A law that had less would be worse, and so raise the estimate."""
        # The shift is fixed from here on, since another would score other windows.
        data = self.data.with_folds(self.data.folds)
        if share == 1:
            return replace(self, data=data)
        # One random order serves all folds, since a race needs the trials that several of them have.
        groups = 1 + max(part.groups.max() for split in data.folds for part in split.parts)
        turns = seeds.generator(seed, "learning curve").random(groups)
        share = max(share, _FEWEST_GROUPS / min(len(np.unique(split.train.groups)) for split in data.folds))

        def fewer(trials: Trials) -> Trials:
            own = np.sort(turns[np.unique(trials.groups)])
            count = min(max(round(share * len(own)), _FEWEST_GROUPS), len(own))
            return trials[turns[trials.groups] <= own[count - 1]]

        folds = [
            replace(split, train=fewer(split.train), validation=fewer(split.validation))
            for split in data.folds
        ]
        return replace(self, data=data, for_channel=data.with_folds(folds))


def trials_of(problem: Problem) -> Dataset:
    """Return a problem's trials, for a question that only a stimulus and a response in time can answer."""
    if not isinstance(problem, SeriesProblem):
        raise MlpwsError("This task needs one stimulus and one response in time, which these data are not.")
    return problem.data


def _clock_use(settings: JobSettings) -> ClockUse:
    """Decide what becomes of the trends and steady cycles of a recording, which convey no rate."""
    if not settings.task.takes_clock:
        return "ignore"
    if isinstance(settings.task, PredictiveTask):
        return "tell with sizes"
    takes_covariates = settings.estimator.channel is not None and not isinstance(settings.smc, LearnedSmc)
    return "tell" if takes_covariates else "subtract"
