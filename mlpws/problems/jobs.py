"""The data that a whole job runs on: trials in folds, cells with doses, or two conditions of either."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlpws.core.dose_cells import DoseCells
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.doses.arrays import as_recording
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.conditions import Conditions, equal_cells, equal_recordings, share_stimulus
from mlpws.problems.doses.plan import DoseDataset, planned_doses
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.fitting.reuse import stored_timings
from mlpws.problems.series.plan import load_dataset, read_recording
from mlpws.problems.series.planning.clock.covariates import ClockUse
from mlpws.settings.estimators import ESTIMATORS
from mlpws.settings.inputs import FittedInput
from mlpws.settings.run import JobSettings
from mlpws.settings.smc import LearnedSmc

JobData = Dataset | DoseDataset | Conditions
_SIZES = "n_train", "n_val", "n_test", "length", "duration"


@dataclass(frozen=True)
class Condition:
    """One source of data, with whatever of it is in memory already."""

    settings: JobSettings
    seed: int  # of a simulation
    recording: Recording | DoseCells | None = None
    process: InputProcess | None = None  # the user's own law

    def read(self) -> "Condition":
        found = self.recording or read_recording(self.settings.dataset)
        if isinstance(found, DoseCells):
            found = self._for_job(found)
        return replace(self, recording=found)

    def planned(self, **keys: Any) -> Dataset | DoseDataset:
        """After `read`. The `keys` change the dataset's."""
        settings, dataset = self.settings, self.settings.dataset.model_copy(update=keys)
        if isinstance(self.recording, DoseCells):
            return planned_doses(dataset.name, self.recording, settings.seed)
        timings = stored_timings(settings)
        return load_dataset(
            dataset, settings.input, self.seed, self.recording, self.process, timings, self._clock_use
        )

    @property
    def _clock_use(self) -> ClockUse:
        settings = self.settings
        if not settings.task.takes_clock:
            return "ignore"
        takes_covariates = settings.estimator.channel is not None and not isinstance(settings.smc, LearnedSmc)
        return "tell" if takes_covariates else "subtract"

    def _for_job(self, cells: DoseCells) -> Recording | DoseCells:
        """Options that belong to a stimulus in time make the doses one that stays as it is."""
        dataset = self.settings.dataset
        if getattr(dataset, "shift", None):
            raise MlpwsError(
                f"A stimulus with one value a trial is never shifted; leave {Option('shift')} out."
            )
        if (other := self._stepwise_option()) is None:
            if (length := getattr(dataset, "length", None) or cells.x.shape[1]) > cells.x.shape[1]:
                raise MlpwsError(
                    f"The cells have only {cells.x.shape[1]} readings; lower {Option('length')}."
                )
            return cells.until(length)
        if self.settings.task.name == "capacity" or cells.groups is not None:
            wanted = "The capacity over doses" if cells.groups is None else Option("dataset.group")
            raise MlpwsError(f"{wanted} does not work with {other}; leave that out.")
        cause = f"Because of {other}, the doses were read as a stimulus in time, and no classifier competed"
        cells = replace(cells, findings=(*cells.findings, Finding("stepwise_doses", cause, is_note=True)))
        return as_recording(cells, getattr(dataset, "transform", None))

    def _stepwise_option(self) -> Option | None:
        settings, dataset = self.settings, self.settings.dataset
        is_set = {
            Option("task", settings.task.name): not settings.task.takes_doses,
            Option("estimator", settings.estimator.name): type(settings.estimator) is not ESTIMATORS["mlpws"],
            Option("model"): settings.model.name != "auto",
            Option("input"): self.process is not None or not isinstance(settings.input, FittedInput),
            Option("quantity", dataset.quantity): dataset.quantity != "mutual_information",
            Option("dataset.cross_fit", False): getattr(dataset, "cross_fit", None) is False,
            Option("dataset.transform"): bool(getattr(dataset, "transform", None)),
            Option("dataset.warmup"): bool(getattr(dataset, "warmup", None)),
            **{Option(key): bool(getattr(dataset, key)) for key in _SIZES[:3]},
        }
        return next((option for option, applies in is_set.items() if applies), None)


def load_job(first: Condition, second: Condition | None = None) -> JobData:
    return first.read().planned() if second is None else _on_equal_terms(first.read(), second.read())


def _on_equal_terms(a: Condition, b: Condition) -> Conditions:
    ours, theirs = a.recording, b.recording
    if ours is None and theirs is None:
        shared = [key for key in _SIZES if all(hasattr(each.settings.dataset, key) for each in (a, b))]
        sizes = {key: [getattr(each.settings.dataset, key) for each in (a, b)] for key in shared}
        least = {key: min(filter(None, values), default=None) for key, values in sizes.items()}
        first, second = a.planned(**least), b.planned(**least)
        assert isinstance(first, Dataset)
        assert isinstance(second, Dataset)
        return Conditions(first, second, np.array_equal(first.test.s, second.test.s))
    if isinstance(ours, DoseCells) and isinstance(theirs, DoseCells):
        ours, theirs, findings = equal_cells(ours, theirs, a.settings.seed)
    elif isinstance(ours, Recording) and isinstance(theirs, Recording):
        ours, theirs, findings = equal_recordings(ours, theirs)
    else:
        raise MlpwsError(
            "The conditions are of different kinds; compare doses with doses, a recording with a recording, or a "
            "simulation with a simulation."
        )
    pair = replace(a, recording=ours), replace(b, recording=theirs)
    first, second = (each.planned() for each in pair)
    if isinstance(first, Dataset) and isinstance(second, Dataset) and first.length != second.length:
        first, second = (each.planned(length=min(first.length, second.length)) for each in pair)
    if isinstance(first, DoseDataset) and isinstance(second, DoseDataset):
        ours, theirs = first.cells, second.cells  # with the groups that were found
    return Conditions(first, second, share_stimulus(ours, theirs), tuple(findings))
