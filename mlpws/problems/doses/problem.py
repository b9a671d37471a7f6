"""Cells that each got one dose, as a `Problem`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.dose_cells import FEWEST_CELLS, DoseCells
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.io.context import Context
from mlpws.io.readers.doses.arrays import as_recording
from mlpws.io.results.outcome import Outcome
from mlpws.problems.doses import summarising
from mlpws.problems.doses.chances import with_fitted_chances
from mlpws.problems.doses.equal_terms import equal_cells, share_stimulus
from mlpws.problems.doses.fit import fit
from mlpws.problems.doses.plan import DoseDataset, planned_doses, ranks_within_doses
from mlpws.problems.doses.result import DoseEstimate
from mlpws.problems.doses.score import Scored, score
from mlpws.problems.problem import JobData, Problem, Source
from mlpws.runtime import seeds
from mlpws.settings.estimators import ESTIMATORS
from mlpws.settings.inputs import FittedInput
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.tasks.encoding import DecodeTask
from mlpws.settings.tasks.generating import CapacityTask


@dataclass(frozen=True)
class DoseProblem(Problem):
    """Trials whose stimulus has one value each, such as cells under a few doses."""

    data: DoseDataset
    with_curve: bool = True  # whether to score the first readings alone too, which takes models of their own

    size_unit = "cells"

    @classmethod
    def accepts(cls, source: Source) -> bool:
        return isinstance(source.recording, DoseCells)

    @classmethod
    def adapted(cls, source: Source) -> Source:
        """Cut the readings to `length`, or make the doses a series if an option is set that only a series has."""
        cells, settings, dataset = source.recording, source.settings, source.settings.dataset
        if getattr(dataset, "shift", None):
            raise MlpwsError(
                f"A stimulus with one value a trial is never shifted; leave {Option('shift')} out."
            )
        option = _option_of_a_series(source)
        if option is None:
            readings = cells.x.shape[1]
            length = getattr(dataset, "length", None) or readings
            if length > readings:
                raise MlpwsError(f"The cells have only {readings} readings; lower {Option('length')}.")
            return replace(source, recording=cells.until(length))
        if isinstance(settings.task, CapacityTask):
            raise MlpwsError(f"The capacity over doses does not work with {option}; leave that out.")
        cause = (
            f"Because of {option}, the doses were read as a stimulus in time, and the classifiers that are made "
            "for doses were not tried"
        )
        cells = replace(cells, findings=(*cells.findings, Finding("stepwise_doses", cause, is_note=True)))
        return replace(source, recording=as_recording(cells, getattr(dataset, "transform", None)))

    @classmethod
    def plan(cls, source: Source) -> Self:
        return cls(planned_doses(source.settings.dataset.name, source.recording, source.settings.seed))

    @classmethod
    def on_equal_terms(cls, sources: Sequence[Source], plan: Callable[[Source], Problem]) -> JobData:
        tables, findings = equal_cells([each.recording for each in sources], sources[0].settings.seed)
        problems = [cls.plan(replace(each, recording=cut)) for each, cut in zip(sources, tables, strict=True)]
        # The planned cells know the groups that were found among them.
        first, *others = (each.data.cells for each in problems)
        return JobData(tuple(problems), all(share_stimulus(first, each) for each in others), tuple(findings))

    @classmethod
    def recorded(cls, recording: DoseCells, signal: Literal["s", "x"]) -> Floats:
        return recording.x if signal == "x" else np.array(recording.doses)[recording.dose]

    @property
    def name(self) -> str:
        return self.data.name

    @property
    def training_size(self) -> int:
        return round(np.mean([len(self.data.unseen_by([fold])) for fold in self.data.folds]))

    def digest(self, with_repeats: bool = False) -> str:
        return self.data.digest()

    def check(self, settings: JobSettings) -> None:
        settings.check_conditioning(has_covariates=bool(self.data.cells.given))

    def estimate(self, method: Method, context: Context) -> DoseEstimate:
        return summarising.information(self._scored(method.seed, context, self.with_curve))

    def thinned(self, share: float, seed: int) -> Self:
        if share == 1:
            return self
        cells = self.data.cells
        wanted = np.maximum(share * cells.counts, FEWEST_CELLS)[cells.dose]
        ranks = ranks_within_doses(cells.dose, seeds.generator(seed, "learning curve"))
        return replace(self, data=replace(self.data, may_train=ranks < wanted), with_curve=False)

    def own_answer(self, settings: JobSettings, context: Context) -> Outcome | None:
        match settings.task:
            case CapacityTask():
                return summarising.capacity(self._scored(settings.seed, context, with_curve=True))
            case DecodeTask():
                return summarising.decoding(self._scored(settings.seed, context, with_curve=False))
        return None

    def _scored(self, seed: int, context: Context, with_curve: bool) -> Scored:
        data = with_fitted_chances(self.data, seed, context)
        return score(data, fit(data, seed, context), context, with_curve)


def _option_of_a_series(source: Source) -> Option | None:
    """Return the first option that is set and has a meaning only for a stimulus in time."""
    settings, dataset = source.settings, source.settings.dataset
    is_set = {
        Option("task", settings.task.name): not settings.task.takes_doses,
        Option("estimator", settings.estimator.name): type(settings.estimator) is not ESTIMATORS["mlpws"],
        Option("model"): settings.model.name != "auto",
        Option("input"): source.process is not None or not isinstance(settings.input, FittedInput),
        Option("quantity", dataset.quantity): dataset.quantity != "mutual_information",
        Option("dataset.cross_fit", False): getattr(dataset, "cross_fit", None) is False,
        Option("dataset.transform"): bool(getattr(dataset, "transform", None)),
        Option("dataset.warmup"): bool(getattr(dataset, "warmup", None)),
        **{Option(key): bool(getattr(dataset, key)) for key in ("n_train", "n_val", "n_test")},
    }
    return next((option for option, applies in is_set.items() if applies), None)
